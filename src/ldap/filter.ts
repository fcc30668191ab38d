import { type Assertion, equalsAny, hasSubstrings, isOrdered, satisfiesRule } from "./assertions.js";
import { covers, DescriptionSet } from "./description-set.js";
import type { Entry } from "./entry.js";
import { EntryValues, type ValueQuery } from "./entry-values.js";
import {
  type ComparisonNode,
  type ExtensibleNode,
  type FilterNode,
  parseFilter,
  type SubstringsNode,
} from "./filter-parser.js";
import { LdapError } from "./ldap-error.js";
import type { MatchingRule, Syntax } from "./matching-rule.js";
import { findRule, type NamedRule } from "./rule-names.js";
import type { Description, Schema } from "./schema.js";

export interface Filter {
  matches(entry: Entry): boolean;
  /** Whether the result may depend on this attribute. The others can be left out of the entry. */
  reads(description: string): boolean;
}

/** Throws an LdapError for bad syntax, or a matching rule we lack. See `parseFilter` for `args`. */
export function compileFilter(text: string, schema: Schema, args: readonly string[] = []): Filter {
  return compileFilterTree(parseFilter(text, args), schema);
}

export function compileFilterTree(tree: FilterNode, schema: Schema): Filter {
  return new CompiledFilter(tree, schema);
}

/** LDAP's logic has a third value, Undefined, which is no match and stays so under "!" (RFC 4511, section 4.5.1.7). */
type Truth = boolean | undefined;

/** `normalized` holds what earlier items have read from this entry, at their query's slot. */
type Test = (entry: Entry, normalized: EntryValues[]) => Truth;

const UNDEFINED: Test = () => undefined;

class CompiledFilter implements Filter {
  readonly #schema: Schema;
  readonly #attributesRead = new DescriptionSet();
  /** For items with a rule and no attribute, which read every attribute that the rule understands. */
  readonly #syntaxesRead = new Set<Syntax>();
  readonly #slots = new Map<string, number>();
  readonly #test: Test;

  constructor(tree: FilterNode, schema: Schema) {
    this.#schema = schema;
    this.#test = this.#compile(tree);
  }

  matches(entry: Entry): boolean {
    return this.#test(entry, []) === true;
  }

  reads(description: string): boolean {
    const held = this.#schema.describe(description);
    return this.#syntaxesRead.has(held.type.rule.syntax) || this.#attributesRead.covers(held);
  }

  #compile(node: FilterNode): Test {
    switch (node.kind) {
      case "and":
        return decidedBy(
          false,
          node.filters.map((filter) => this.#compile(filter)),
        );
      case "or":
        return decidedBy(true, this.#compileAlternatives(node.filters));
      case "not":
        return negate(this.#compile(node.filter));
      case "present":
        return this.#compilePresent(this.#read(node.attribute));
      case "extensible":
        return this.#compileExtensible(node);
      default: {
        const wanted = this.#read(node.attribute);
        return this.#compileItem(wanted, wanted.type.rule, this.#assertionOf(node, wanted.type.rule));
      }
    }
  }

  /** Joins the equalities on each attribute, so that (|(uid=a)(uid=b)...) is one look-up however long it is. */
  #compileAlternatives(nodes: readonly FilterNode[]): Test[] {
    const others: Test[] = [];
    const equalities = new Map<string, { wanted: Description; forms: (string | undefined)[] }>();
    for (const node of nodes) {
      if (node.kind !== "equal") {
        others.push(this.#compile(node));
        continue;
      }
      const wanted = this.#read(node.attribute);
      const group = equalities.get(wanted.key) ?? { wanted, forms: [] };
      group.forms.push(wanted.type.rule.normalize(node.value, this.#schema));
      equalities.set(wanted.key, group);
    }
    const joined = [...equalities.values()].flatMap(({ wanted, forms }) => {
      const test = this.#compileItem(wanted, wanted.type.rule, equalsAny(forms));
      return forms.includes(undefined) ? [test, UNDEFINED] : [test];
    });
    return joined.concat(others);
  }

  #compilePresent(wanted: Description): Test {
    return (entry) =>
      entry.attributes.some(
        ({ name, values, binaryValues }) =>
          values.length + binaryValues.length > 0 && covers(wanted, this.#schema.describe(name)),
      );
  }

  #assertionOf(node: ComparisonNode | SubstringsNode, rule: MatchingRule): Assertion | undefined {
    if (node.kind === "substrings") return hasSubstrings(rule, node);
    const form = rule.normalize(node.value, this.#schema);
    if (node.kind === "greaterOrEqual") return isOrdered(rule, form, (order) => order >= 0);
    if (node.kind === "lessOrEqual") return isOrdered(rule, form, (order) => order <= 0);
    // Each server has its own idea of "approximate"; equality is the one that RFC 4511 gives as the fallback.
    return equalsAny([form]);
  }

  #compileExtensible({ attribute, rule: ruleName, dnAttributes, value }: ExtensibleNode): Test {
    const wanted = attribute === undefined ? undefined : this.#read(attribute);
    const named = chooseRule(ruleName, wanted);
    const { rule } = named;
    if (wanted === undefined) this.#syntaxesRead.add(rule.syntax);
    else if (wanted.type.known && wanted.type.rule.syntax !== rule.syntax && rule.syntax !== "octets") return UNDEFINED;
    return this.#compileItem(wanted, rule, satisfiesRule(named, value, this.#schema), dnAttributes);
  }

  #compileItem(
    wanted: Description | undefined,
    rule: MatchingRule,
    assertion: Assertion | undefined,
    dnAttributes = false,
  ): Test {
    if (assertion === undefined) return UNDEFINED;
    const query: ValueQuery = {
      selects: (held) => (wanted === undefined ? held.type.rule.syntax === rule.syntax : covers(wanted, held)),
      rule,
      dnAttributes,
    };
    const slotName = `${wanted?.key ?? ""} ${rule.name} ${dnAttributes}`;
    const slot = this.#slots.get(slotName) ?? this.#slots.size;
    this.#slots.set(slotName, slot);

    return (entry, normalized) => {
      normalized[slot] ??= new EntryValues(entry, query, this.#schema);
      if (assertion(normalized[slot])) return true;
      return normalized[slot].hasUnreadable ? undefined : false;
    };
  }

  #read(attribute: string): Description {
    const wanted = this.#schema.describe(attribute);
    this.#attributesRead.add(wanted);
    return wanted;
  }
}

/** The rule that an extensible match names, or else its attribute's own. */
function chooseRule(name: string | undefined, wanted: Description | undefined): NamedRule {
  const own = wanted?.type.rule;
  if (name === undefined && own !== undefined) return { rule: own, test: "equal" };
  const named = findRule(name ?? "");
  if (named === undefined) throw new LdapError(`the matching rule ${name} is not supported`);
  // An attribute may refine a standard rule, as objectClass does with its superclasses.
  return own?.name === named.rule.name ? { rule: own, test: named.test } : named;
}

/** AND is decided by the first false, and OR by the first true. */
function decidedBy(decisive: boolean, tests: readonly Test[]): Test {
  return (entry, normalized) => {
    let result: Truth = !decisive;
    for (const test of tests) {
      const truth = test(entry, normalized);
      if (truth === decisive) return decisive;
      if (truth === undefined) result = undefined;
    }
    return result;
  };
}

function negate(test: Test): Test {
  return (entry, normalized) => {
    const truth = test(entry, normalized);
    return truth === undefined ? undefined : !truth;
  };
}
