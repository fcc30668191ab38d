import type { AttributeValue } from "./attribute-value.js";
import { parseDn } from "./dn-parser.js";
import type { Entry } from "./entry.js";
import type { MatchingRule } from "./matching-rule.js";
import type { Description, Schema } from "./schema.js";

/** Which of an entry's values a filter item looks at, and by which rule. */
export interface ValueQuery {
  readonly selects: (description: Description) => boolean;
  readonly rule: MatchingRule;
  /** Whether the values in the entry's DN count too. */
  readonly dnAttributes: boolean;
}

/** The values of one entry that answer a query, normalized once for all the filter items that ask. */
export class EntryValues {
  readonly forms: string[] = [];
  /** Some value does not fit the rule's syntax, so nobody can say that none matches. */
  hasUnreadable = false;
  readonly #rule: MatchingRule;
  #searchable: string[] | undefined;
  #index: Set<string> | undefined;
  #scanned = false;

  constructor(entry: Entry, { selects, rule, dnAttributes }: ValueQuery, schema: Schema) {
    this.#rule = rule;
    for (const { name, values, binaryValues } of entry.attributes) {
      if (!selects(schema.describe(name))) continue;
      for (const value of values) this.#add(value, schema);
      for (const value of binaryValues) this.#add(value, schema);
    }
    if (!dnAttributes) return;
    for (const { type, value } of parseDn(entry.dn).flat()) {
      if (selects(schema.describe(type))) this.#add(value, schema);
    }
  }

  /** The forms as texts in which to look for substrings. */
  searchable(): readonly string[] {
    this.#searchable ??= this.forms.map((form) => this.#rule.substrings?.searchable(form) ?? form);
    return this.#searchable;
  }

  /** Scans the first time and builds an index the second, so that many items cost no more than a few. */
  hasAnyOf(wanted: ReadonlySet<string>): boolean {
    if (!this.#scanned || this.forms.length <= wanted.size) {
      this.#scanned = true;
      return this.forms.some((form) => wanted.has(form));
    }
    this.#index ??= new Set(this.forms);
    for (const form of wanted) if (this.#index.has(form)) return true;
    return false;
  }

  #add(value: AttributeValue, schema: Schema): void {
    const form = this.#rule.normalize(value, schema);
    if (form === undefined) {
      this.hasUnreadable = true;
      return;
    }
    this.forms.push(form);
    if (this.#rule.implies !== undefined) this.forms.push(...this.#rule.implies(form));
  }
}
