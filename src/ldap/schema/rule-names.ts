import type { MatchingRule } from "../matching-rule.js";
import * as rules from "./standard-rules.js";

/** What a matching rule's name or OID stands for: a way to compare values, and the question asked of them. */
export interface NamedRule {
  readonly name: string;
  readonly rule: MatchingRule;
  readonly test: "equal" | "less" | "substrings" | "allBits" | "anyBit";
}

const NAMES: readonly (readonly [name: string, oid: string, rule: MatchingRule, test: NamedRule["test"]])[] = [
  ["objectIdentifierMatch", "2.5.13.0", rules.objectIdentifierMatch, "equal"],
  ["distinguishedNameMatch", "2.5.13.1", rules.distinguishedNameMatch, "equal"],
  ["caseIgnoreMatch", "2.5.13.2", rules.caseIgnoreMatch, "equal"],
  ["caseIgnoreOrderingMatch", "2.5.13.3", rules.caseIgnoreMatch, "less"],
  ["caseIgnoreSubstringsMatch", "2.5.13.4", rules.caseIgnoreMatch, "substrings"],
  ["caseExactMatch", "2.5.13.5", rules.caseExactMatch, "equal"],
  ["caseExactOrderingMatch", "2.5.13.6", rules.caseExactMatch, "less"],
  ["caseExactSubstringsMatch", "2.5.13.7", rules.caseExactMatch, "substrings"],
  ["numericStringMatch", "2.5.13.8", rules.numericStringMatch, "equal"],
  ["numericStringOrderingMatch", "2.5.13.9", rules.numericStringMatch, "less"],
  ["numericStringSubstringsMatch", "2.5.13.10", rules.numericStringMatch, "substrings"],
  ["caseIgnoreListMatch", "2.5.13.11", rules.caseIgnoreListMatch, "equal"],
  ["caseIgnoreListSubstringsMatch", "2.5.13.12", rules.caseIgnoreListMatch, "substrings"],
  ["booleanMatch", "2.5.13.13", rules.booleanMatch, "equal"],
  ["integerMatch", "2.5.13.14", rules.integerMatch, "equal"],
  ["integerOrderingMatch", "2.5.13.15", rules.integerMatch, "less"],
  ["bitStringMatch", "2.5.13.16", rules.bitStringMatch, "equal"],
  ["octetStringMatch", "2.5.13.17", rules.octetStringMatch, "equal"],
  ["octetStringOrderingMatch", "2.5.13.18", rules.octetStringMatch, "less"],
  ["octetStringSubstringsMatch", "2.5.13.19", rules.octetStringMatch, "substrings"],
  ["telephoneNumberMatch", "2.5.13.20", rules.telephoneNumberMatch, "equal"],
  ["telephoneNumberSubstringsMatch", "2.5.13.21", rules.telephoneNumberMatch, "substrings"],
  ["uniqueMemberMatch", "2.5.13.23", rules.uniqueMemberMatch, "equal"],
  ["generalizedTimeMatch", "2.5.13.27", rules.generalizedTimeMatch, "equal"],
  ["generalizedTimeOrderingMatch", "2.5.13.28", rules.generalizedTimeMatch, "less"],
  ["caseExactIA5Match", "1.3.6.1.4.1.1466.109.114.1", rules.caseExactMatch, "equal"],
  ["caseIgnoreIA5Match", "1.3.6.1.4.1.1466.109.114.2", rules.caseIgnoreMatch, "equal"],
  ["caseIgnoreIA5SubstringsMatch", "1.3.6.1.4.1.1466.109.114.3", rules.caseIgnoreMatch, "substrings"],
  ["caseExactIA5SubstringsMatch", "1.3.6.1.4.1.4203.1.2.1", rules.caseExactMatch, "substrings"],
  ["uuidMatch", "1.3.6.1.1.16.2", rules.uuidMatch, "equal"],
  ["uuidOrderingMatch", "1.3.6.1.1.16.3", rules.uuidMatch, "less"],
  ["integerBitAndMatch", "1.2.840.113556.1.4.803", rules.integerMatch, "allBits"],
  ["integerBitOrMatch", "1.2.840.113556.1.4.804", rules.integerMatch, "anyBit"],
];

const BY_NAME_OR_OID = new Map<string, NamedRule>();
for (const [name, oid, rule, test] of NAMES) {
  BY_NAME_OR_OID.set(name.toLowerCase(), { name, rule, test }).set(oid, { name, rule, test });
}

export function findRule(nameOrOid: string): NamedRule | undefined {
  return BY_NAME_OR_OID.get(nameOrOid.toLowerCase());
}

export const EQUALITY_RULE_NAMES: readonly string[] = NAMES.filter(([, , , test]) => test === "equal").map(
  ([name]) => name,
);
