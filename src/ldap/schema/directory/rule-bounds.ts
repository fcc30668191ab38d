// For each standard rule, the tests on which servers can be relied on to agree. Whatever is missing here is left to the
// directory: the order of strings, for example, which depends on how each server normalizes them.
import type { MatchingRule } from "../../matching-rule.js";
import * as rules from "../standard-rules.js";
import {
  CASE_EXACT,
  CASE_EXACT_SUBSTRINGS,
  CASE_IGNORE,
  CASE_IGNORE_SUBSTRINGS,
  type RuleBounds,
} from "./text-rules.js";

export type TestKind = "equality" | "ordering" | "substrings" | "bitwise";

export type BoundsByTest = { readonly [Kind in TestKind]?: RuleBounds | undefined };

const INTEGER = agreed(rules.integerMatch);
/** Servers test bits in a 64-bit number, and differ on what does not fit. */
const BITS = agreed({ ...limitedTo(/^-?\d{1,18}$/, rules.integerMatch), name: "integerBitMatch" });
/** 389 compares times as text, which is right only while both are written in this way. */
const TIME = agreed(limitedTo(/^\d{14}Z$/, rules.generalizedTimeMatch));
const DIGITS = agreed(limitedTo(/\d/, rules.numericStringMatch));
/** slapd keeps the case of letters in a number, and 389 does not. */
const TELEPHONE: RuleBounds = {
  loose: rules.telephoneNumberMatch,
  strict: limitedTo(/^[ -]*[\d+()./][\d+()./ -]*$/, rules.telephoneNumberMatch),
};

const BOUNDS = new Map<MatchingRule, BoundsByTest>([
  [rules.caseIgnoreMatch, { equality: CASE_IGNORE, substrings: CASE_IGNORE_SUBSTRINGS }],
  [rules.caseExactMatch, { equality: CASE_EXACT, substrings: CASE_EXACT_SUBSTRINGS }],
  [rules.integerMatch, { equality: INTEGER, ordering: INTEGER, bitwise: BITS }],
  [rules.generalizedTimeMatch, { equality: TIME, ordering: TIME }],
  [rules.numericStringMatch, { equality: DIGITS, substrings: DIGITS }],
  [rules.telephoneNumberMatch, { equality: TELEPHONE, substrings: TELEPHONE }],
  [rules.booleanMatch, { equality: agreed(limitedTo(/^(?:TRUE|FALSE)$/, rules.booleanMatch)) }],
  [rules.octetStringMatch, { equality: agreed(rules.octetStringMatch) }],
  [rules.uuidMatch, { equality: agreed(rules.uuidMatch) }],
]);

/** DNs and object classes are not here, because their rules depend on the directory's schema. */
export function boundsOf(rule: MatchingRule): BoundsByTest {
  return BOUNDS.get(rule) ?? {};
}

/** The rule that equates whatever some server equates under this one. */
export function loosen(rule: MatchingRule): MatchingRule {
  if (rule === rules.caseIgnoreMatch) return CASE_IGNORE.loose;
  return rule === rules.caseExactMatch ? CASE_EXACT.loose : rule;
}

export function agreed(rule: MatchingRule): RuleBounds {
  return { loose: rule, strict: rule };
}

/** The same rule, unable to read the values that do not match the pattern. */
export function limitedTo(pattern: RegExp, rule: MatchingRule): MatchingRule {
  const normalize: MatchingRule["normalize"] = (value, schema) =>
    rules.fromText(value, (text) => (pattern.test(text) ? rule.normalize(text, schema) : undefined));
  const { substrings } = rule;
  if (substrings === undefined) return { ...rule, normalize };
  const piece: typeof substrings.piece = (value, position) =>
    rules.fromText(value, (text) => (pattern.test(text) ? substrings.piece(text, position) : undefined));
  return { ...rule, normalize, substrings: { ...substrings, piece } };
}
