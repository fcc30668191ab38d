import type { MatchingRule } from "../../matching-rule.js";
import { type Work, YieldCounter } from "../../work.js";
import { type AttributeType, Schema } from "../schema.js";
import { caseExactMatch, caseIgnoreMatch, objectClassMatch } from "../standard-rules.js";
import type { DeclaredType } from "./declared-types.js";
import { loosen } from "./rule-bounds.js";
import { CASE_IGNORE } from "./text-rules.js";

/** How the rules of one family of servers are made loose. */
export interface LooseRules {
  /** For text of which nothing more is known. */
  readonly text: MatchingRule;
  loosen(rule: MatchingRule, typeName: string): MatchingRule;
}

export const STANDARD_LOOSE_RULES: LooseRules = { text: CASE_IGNORE.loose, loosen };

/** The directory's types, and the configured ones that it lacks, under rules that equate what any server may. */
export function* looseSchema(
  declared: readonly DeclaredType[],
  classRule: MatchingRule,
  configured: Schema,
  rules: LooseRules,
): Work<Schema> {
  const byName = new Map<string, AttributeType>();
  const types = new Map<string, AttributeType>();
  const counter = new YieldCounter();
  const add = (type: Omit<AttributeType, "supertype">, supertype = ""): AttributeType => {
    const { rule } = type;
    const loose: AttributeType = {
      ...type,
      rule: rule === objectClassMatch ? classRule : rules.loosen(rule, type.name),
      // 389 ignores case in a DN whatever the rule.
      ...((rule === caseExactMatch || rule.syntax === "octets") && { rdnRule: rules.text }),
      supertype: byName.get(supertype),
    };
    byName.set(type.name, loose);
    return loose;
  };

  // In this order a supertype is made before its subtypes.
  for (const type of declared.toSorted((a, b) => a.supertypes.length - b.supertypes.length)) {
    if (counter.shouldYieldAfter(128)) yield;
    const usage = type.isOperational ? "operational" : "user";
    const binary = type.configured?.binary ?? false;
    const loose = add({ name: type.name, rule: likelyRule(type), usage, binary, known: true }, type.supertypes[0]);
    for (const spelling of type.spellings) types.set(spelling, loose);
  }
  for (const [spelling, type] of configured.types) {
    if (!types.has(spelling)) types.set(spelling, byName.get(type.name) ?? add(type, type.supertype?.name));
  }
  return Schema.of(types, rules.text);
}

function likelyRule({ rules, configured }: DeclaredType): MatchingRule {
  if (configured?.rule === objectClassMatch) return objectClassMatch;
  return rules?.equality ?? configured?.rule ?? rules?.syntax?.rules[0] ?? caseIgnoreMatch;
}
