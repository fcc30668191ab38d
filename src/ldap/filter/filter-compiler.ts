import { LdapError } from "../ldap-error.js";
import type { MatchingRule } from "../matching-rule.js";
import { findRule, type NamedRule } from "../schema/rule-names.js";
import type { Description, Schema } from "../schema/schema.js";
import { runToCompletion, type Work } from "../work.js";
import { type Assertion, hasSubstrings, isOrdered, satisfiesRule } from "./assertions.js";
import { Filter, type FilterStep, type Next } from "./filter.js";
import {
  type ComparisonNode,
  type ExtensibleNode,
  type FilterItem,
  type FilterNode,
  parseFilter,
} from "./filter-parser.js";
import { type ValueQuery, ValueScan } from "./value-scan.js";

/** Throws an LdapError for bad syntax, or a matching rule we lack. See `readFilter` for `args`. */
export function compileFilter(text: string, schema: Schema, args: readonly string[] = []): Filter {
  return runToCompletion(compileFilterTree(parseFilter(text, args), schema));
}

/** How a filter departs from the schema's own rules. */
export interface Semantics {
  /** The query to use in place of the schema's, for an item that is tested for this truth value. */
  refine(query: ValueQuery, item: FilterItem, testsFor: boolean): ValueQuery;
  /** See `Filter`. */
  readonly passesInDoubt: boolean;
}

const BY_SCHEMA: Semantics = { refine: (query) => query, passesInDoubt: false };

export function* compileFilterTree(tree: FilterNode, schema: Schema, semantics: Semantics = BY_SCHEMA): Work<Filter> {
  const compiler = new Compiler(schema, semantics);
  const first = yield* compiler.compile(tree, { testsFor: true, ifSo: true, ifNot: false });
  return new Filter(compiler.steps, first, semantics.passesInDoubt);
}

/**
 * The truth value that a part of the filter is tested for, and where evaluation continues if it has that value or not.
 */
interface Branches {
  readonly testsFor: boolean;
  readonly ifSo: Next;
  readonly ifNot: Next;
}

/** The equalities on one attribute within an OR. Joined, (|(uid=a)(uid=b)...) is one look-up however long it is. */
interface AnyOf {
  readonly kind: "anyOf";
  readonly scan: ValueScan;
  readonly forms: Set<string>;
}

/** A presence test is compiled as an equality test under this rule, which gives every value the same form. */
const ANY_VALUE: MatchingRule = { name: "present", syntax: "octets", normalize: () => "" };

/** Compiles a filter from its last item to its first, so that the steps which a step jumps to already exist. */
class Compiler {
  readonly steps: FilterStep[] = [];
  private readonly scans = new Map<string, ValueScan>();

  constructor(
    private readonly schema: Schema,
    private readonly semantics: Semantics,
  ) {}

  *compile(node: FilterNode | AnyOf, branches: Branches): Work<Next> {
    yield;
    switch (node.kind) {
      case "not":
        return yield* this.compile(node.filter, { ...branches, testsFor: !branches.testsFor });
      case "and":
        return yield* this.compileList(node.filters, false, branches);
      case "or":
        return yield* this.compileList(yield* this.joinEqualities(node.filters, branches.testsFor), true, branches);
      case "anyOf":
        return this.addStep(node.scan, node.forms, branches);
      default: {
        const [query, assertion] = yield* this.meaningOf(node, branches.testsFor);
        // An item that its rule cannot evaluate is Undefined for every entry, so it is neither true nor false.
        if (assertion === undefined) return branches.ifNot;
        const scan = this.scanFor(query);
        scan.add(assertion, node.kind === "equal" ? node.value : undefined);
        return this.addStep(scan, assertion, branches);
      }
    }
  }

  /**
   * `decisive` is the value with which one part decides the whole list: false for an AND, true for an OR. The list has
   * the opposite value only if all its parts have.
   */
  private *compileList(parts: readonly (FilterNode | AnyOf)[], decisive: boolean, branches: Branches): Work<Next> {
    const { testsFor, ifSo, ifNot } = branches;
    const oneSuffices = testsFor === decisive;
    let next = oneSuffices ? ifNot : ifSo;
    for (const part of parts.toReversed())
      next = yield* this.compile(part, oneSuffices ? { testsFor, ifSo, ifNot: next } : { testsFor, ifSo: next, ifNot });
    return next;
  }

  private *joinEqualities(nodes: readonly FilterNode[], testsFor: boolean): Work<(FilterNode | AnyOf)[]> {
    const joined = new Map<ValueScan, AnyOf>();
    const others: FilterNode[] = [];
    for (const node of nodes) {
      yield;
      const [query, form] = node.kind === "equal" ? this.comparison(node, testsFor) : [];
      if (node.kind !== "equal" || query === undefined || typeof form !== "string") {
        others.push(node);
        continue;
      }
      const scan = this.scanFor(query);
      scan.add(form, node.value);
      const anyOf = joined.get(scan) ?? { kind: "anyOf", scan, forms: new Set() };
      anyOf.forms.add(form);
      joined.set(scan, anyOf);
    }
    return [...joined.values(), ...others];
  }

  private *meaningOf(item: FilterItem, testsFor: boolean): Work<[ValueQuery, Assertion | undefined]> {
    switch (item.kind) {
      case "present":
        return [{ ...this.queryOf(item, testsFor), rule: ANY_VALUE }, ""];
      case "substrings": {
        const query = this.queryOf(item, testsFor);
        return [query, yield* hasSubstrings(query.rule, item)];
      }
      case "extensible":
        return yield* this.extensible(item, testsFor);
      default:
        return this.comparison(item, testsFor);
    }
  }

  private comparison(item: ComparisonNode, testsFor: boolean): [ValueQuery, Assertion | undefined] {
    const { kind, value } = item;
    const query = this.queryOf(item, testsFor);
    const form = query.rule.normalize(value, this.schema);
    if (kind === "greaterOrEqual") return [query, isOrdered(query.rule, form, (order) => order >= 0)];
    if (kind === "lessOrEqual") return [query, isOrdered(query.rule, form, (order) => order <= 0)];
    // Each server has its own idea of "approximate"; equality is the one that RFC 4511 gives as the fallback.
    return [query, form];
  }

  private *extensible(item: ExtensibleNode, testsFor: boolean): Work<[ValueQuery, Assertion | undefined]> {
    const wanted = item.attribute === undefined ? undefined : this.schema.describe(item.attribute);
    const named = chooseRule(item.rule, wanted);
    const { rule } = named;
    const fits = !wanted?.type.known || wanted.type.rule.syntax === rule.syntax || rule.syntax === "octets";
    const query = this.semantics.refine({ wanted, rule, dnAttributes: item.dnAttributes }, item, testsFor);
    return [query, fits ? yield* satisfiesRule(named, item.value, this.schema) : undefined];
  }

  private queryOf(item: Exclude<FilterItem, ExtensibleNode>, testsFor: boolean): ValueQuery {
    const wanted = this.schema.describe(item.attribute);
    return this.semantics.refine({ wanted, rule: wanted.type.rule, dnAttributes: false }, item, testsFor);
  }

  private addStep(scan: ValueScan, assertions: Assertion | Set<string>, { testsFor, ifSo, ifNot }: Branches): Next {
    return this.steps.push({ scan, assertions, testsFor, ifSo, ifNot }) - 1;
  }

  private scanFor(query: ValueQuery): ValueScan {
    const name = `${query.wanted?.key ?? ""} ${query.rule.name} ${query.dnAttributes} ${query.onlySame ?? ""}`;
    const scan = this.scans.get(name) ?? new ValueScan(query, this.schema);
    this.scans.set(name, scan);
    return scan;
  }
}

/** The rule that an extensible match names, or else its attribute's own. */
function chooseRule(name: string | undefined, wanted: Description | undefined): NamedRule {
  const own = wanted?.type.rule;
  if (name === undefined && own !== undefined) return { name: own.name, rule: own, test: "equal" };
  const named = findRule(name ?? "");
  if (named === undefined) throw new LdapError(`the matching rule ${name} is not supported`);
  // An attribute may refine a standard rule, as objectClass does with its superclasses.
  return own?.name === named.rule.name ? { ...named, rule: own } : named;
}
