import type { AttributeValue } from "../attribute-value.js";
import { parseDn } from "../dn/dn-parser.js";
import type { EntryView } from "../entry.js";
import type { MatchingRule } from "../matching-rule.js";
import { covers } from "../schema/description-set.js";
import type { Description, Schema } from "../schema/schema.js";
import type { Work, YieldCounter } from "../work.js";
import type { Assertion, FormTest } from "./assertions.js";

/** Which of an entry's values a filter item looks at, and by which rule. */
export interface ValueQuery {
  /** Undefined: every attribute that the rule understands. */
  readonly wanted: Description | undefined;
  readonly rule: MatchingRule;
  /** Whether the values in the entry's DN count too. */
  readonly dnAttributes: boolean;
  /** Leaves out the subtypes of `wanted`. "description" also leaves out the attributes that have further options. */
  readonly onlySame?: "type" | "description";
}

export interface ScanResult {
  /** The assertions that some value passes. */
  readonly passed: Set<Assertion>;
  /** Some value does not fit the rule's syntax, so the assertions that did not pass are Undefined rather than false. */
  hasInvalidValue: boolean;
}

/** Shared, because a match keeps the result of each scan, and a long filter can have 100,000. */
const NONE_PASSED: Readonly<ScanResult> = { passed: new Set(), hasInvalidValue: false };

/**
 * Evaluates all of a filter's assertions about the same values in one pass, without storing the values. Many equalities
 * then cost no more than one, and a huge group needs no extra memory.
 */
export class ValueScan {
  private readonly forms = new Set<string>();
  private readonly tests: FormTest[] = [];
  /** The last equality's value, as the filter spells it. */
  private spelling: Buffer | undefined;

  constructor(
    private readonly query: ValueQuery,
    private readonly schema: Schema,
  ) {}

  add(assertion: Assertion, spelling?: Buffer): void {
    if (typeof assertion === "string") this.forms.add(assertion);
    else this.tests.push(assertion);
    this.spelling = spelling;
  }

  *run(entry: EntryView, counter: YieldCounter): Work<ScanResult> {
    const result: ScanResult = { passed: new Set(), hasInvalidValue: false };
    const spelling = this.forms.size === 1 && this.tests.length === 0 ? this.spelling : undefined;
    for (const attribute of entry.attributes) {
      if (counter.shouldYieldAfter(attribute.name.length)) yield;
      if (!this.selects(attribute.name)) continue;
      // Filters usually spell a member exactly as the group does, and identical bytes are equal under every rule.
      if (spelling !== undefined && attribute.hasExactBytes?.(spelling)) return { ...result, passed: this.forms };
      if (yield* this.testValues(attribute.values, result, counter)) return result;
      if (yield* this.testValues(attribute.binaryValues ?? [], result, counter)) return result;
    }
    if (this.query.dnAttributes) yield* this.testValues(this.valuesInDn(entry.dn), result, counter);
    return result.passed.size > 0 || result.hasInvalidValue ? result : NONE_PASSED;
  }

  /** True once every assertion has passed. */
  private *testValues(values: Iterable<AttributeValue>, result: ScanResult, counter: YieldCounter): Work<boolean> {
    const { rule } = this.query;
    const { passed } = result;
    for (const value of values) {
      if (counter.shouldYieldAfter(value.length)) yield;
      const own = rule.normalize(value, this.schema);
      result.hasInvalidValue ||= own === undefined;
      if (own === undefined) continue;
      for (const form of rule.implies === undefined ? [own] : [own, ...rule.implies(own)]) {
        if (this.forms.has(form)) passed.add(form);
        let searchable: string | undefined;
        for (const test of this.tests) {
          if (counter.shouldYieldAfter(form.length)) yield;
          if (test.isOfSubstrings) searchable ??= rule.substrings?.searchable(form);
          if (!passed.has(test) && test.passes(test.isOfSubstrings ? (searchable ?? form) : form)) passed.add(test);
        }
      }
      if (passed.size === this.forms.size + this.tests.length) return true;
    }
    return false;
  }

  private selects(name: string): boolean {
    const { wanted, rule, onlySame } = this.query;
    const held = this.schema.describe(name);
    if (wanted === undefined) return held.type.rule.syntax === rule.syntax;
    if (onlySame === "description") return held.key === wanted.key;
    return (onlySame === undefined || held.type.name === wanted.type.name) && covers(wanted, held);
  }

  private valuesInDn(dn: string): AttributeValue[] {
    return parseDn(dn)
      .flat()
      .filter(({ type }) => this.selects(type))
      .map(({ value }) => value);
  }
}
