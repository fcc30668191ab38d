import { isAttributeDescription } from "../attribute-description.js";
import type { AttributeValue } from "../attribute-value.js";
import { copyString } from "../copy-string.js";
import { plainDnPattern } from "../dn/plain-dn.js";
import { LdapError } from "../ldap-error.js";
import type { ComparableType, MatchingRule, RuleLookup } from "../matching-rule.js";
import { BUILT_IN_TYPES, type Usage } from "./attribute-types.js";
import { EQUALITY_RULE_NAMES, findRule } from "./rule-names.js";
import { caseIgnoreMatch } from "./standard-rules.js";

export interface AttributeType extends ComparableType {
  readonly supertype: AttributeType | undefined;
  readonly usage: Usage;
  readonly binary: boolean;
  /** False if the schema does not have it, so that `rule` is a guess. */
  readonly known: boolean;
}

/** An attribute description such as "commonName;lang-DE", resolved. */
export interface Description {
  /** Equal for equivalent descriptions: "cn;lang-de". */
  readonly key: string;
  readonly type: AttributeType;
  /** In lower case and sorted. */
  readonly options: readonly string[];
}

// Clients choose the attribute names, so the cache of resolved names is limited in count and in name length.
const MAX_CACHED_NAMES = 2048;
const MAX_CACHED_NAME_LENGTH = 128;

/** What is known about attribute types: their other names, their supertypes, and how their values compare. */
export class Schema implements RuleLookup {
  readonly plainDn: RegExp;
  #subtypes: Map<string, string[]> | undefined;
  readonly #cached = new Map<string, Description>();

  /** `matchingRules` maps attribute names to equality rules. It adds to the built-in table and overrides it. */
  constructor(
    matchingRules: Readonly<Record<string, string>> = {},
    /** Each type under all its names and its OID, in lower case. */
    readonly types: ReadonlyMap<string, AttributeType> = builtInTypes(matchingRules),
    private readonly unknownRule: MatchingRule = caseIgnoreMatch,
  ) {
    this.plainDn = plainDnPattern((name) => {
      const type = types.get(name);
      return type?.name === name && type.rule.name === caseIgnoreMatch.name;
    });
  }

  /** A schema of these types instead of the built-in ones. `unknownRule` compares the values of all other types. */
  static of(types: ReadonlyMap<string, AttributeType>, unknownRule: MatchingRule): Schema {
    return new Schema({}, types, unknownRule);
  }

  /** Resolves a description without checking its spelling; `checkAttributeDescription` does that. */
  describe(description: string): Description {
    const cached = this.#cached.get(description);
    if (cached !== undefined) return cached;
    if (description.length > MAX_CACHED_NAME_LENGTH) return this.#resolve(description);

    const copy = copyString(description);
    const resolved = this.#resolve(copy);
    if (this.#cached.size >= MAX_CACHED_NAMES) this.#cached.clear();
    this.#cached.set(copy, resolved);
    return resolved;
  }

  /** A type's name, followed by those of the types that derive from it. */
  withSubtypes(name: string): readonly string[] {
    if (this.#subtypes === undefined) {
      this.#subtypes = new Map();
      for (const type of new Set(this.types.values()))
        for (let above = type.supertype; above; above = above.supertype)
          this.#subtypes.set(above.name, [...(this.#subtypes.get(above.name) ?? []), type.name]);
    }
    return [name, ...(this.#subtypes.get(name) ?? [])];
  }

  /** Equal for descriptions that differ only in case, alias, OID or the order of options. */
  attributeKey(description: string): string {
    return this.describe(description).key;
  }

  /** Whether the values are bytes, even those that happen to be UTF-8. */
  isBinary(description: string): boolean {
    const { type, options } = this.describe(description);
    return type.binary || options.includes("binary");
  }

  /** The form that all equal values share. Undefined if the value does not fit the attribute's syntax. */
  equalityForm(description: string, value: AttributeValue): string | undefined {
    return this.describe(description).type.rule.normalize(value, this);
  }

  /** Each `equalityForm` that finds a stored value: its own, and for an object class those of its superclasses. */
  storedForms(description: string, value: AttributeValue): string[] {
    const { rule } = this.describe(description).type;
    const form = rule.normalize(value, this);
    return form === undefined ? [] : [form, ...(rule.implies?.(form) ?? [])];
  }

  #resolve(description: string): Description {
    const [name = "", ...given] = description.toLowerCase().split(";");
    const type = this.types.get(name) ?? unknownType(name, this.unknownRule);
    const options = [...new Set(given)].sort();
    return { key: [type.name, ...options].join(";"), type, options };
  }
}

/** The built-in table alone. */
export const standardSchema: Schema = new Schema();

function builtInTypes(matchingRules: Readonly<Record<string, string>>): Map<string, AttributeType> {
  const types = new Map<string, AttributeType>();
  const configured = resolveRules(matchingRules);
  for (const { names, rule, supertype, usage, binary } of BUILT_IN_TYPES) {
    const type: AttributeType = {
      name: names[0],
      rule: configured.get(names[0]) ?? rule,
      supertype: supertype === undefined ? undefined : types.get(supertype),
      usage,
      binary,
      known: true,
    };
    for (const name of names) types.set(name, type);
  }
  for (const [name, rule] of configured) {
    if (!types.has(name)) types.set(name, { ...unknownType(name, rule), known: true });
  }
  return types;
}

function unknownType(name: string, rule: MatchingRule): AttributeType {
  return { name, rule, supertype: undefined, usage: "user", binary: false, known: false };
}

/** Checks the configured rules, and returns them keyed by the first name of each attribute type. */
function resolveRules(matchingRules: Readonly<Record<string, string>>): Map<string, MatchingRule> {
  const rules = new Map<string, MatchingRule>();
  for (const [attribute, ruleName] of Object.entries(matchingRules)) {
    if (!isAttributeDescription(attribute) || attribute.includes(";")) {
      throw new LdapError(`${JSON.stringify(attribute)} is not an attribute name or OID`);
    }
    const named = findRule(ruleName);
    if (named?.test !== "equal") {
      const choices = EQUALITY_RULE_NAMES.join(", ");
      throw new LdapError(`${attribute}: ${JSON.stringify(ruleName)} is not a supported equality rule (${choices})`);
    }
    const given = attribute.toLowerCase();
    const name = BUILT_IN_TYPES.find(({ names }) => names.includes(given))?.names[0] ?? given;
    if ((rules.get(name) ?? named.rule) !== named.rule) {
      throw new LdapError(`${attribute} already has a different rule under another spelling`);
    }
    rules.set(name, named.rule);
  }
  return rules;
}
