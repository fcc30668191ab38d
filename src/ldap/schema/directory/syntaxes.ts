// The syntaxes of RFC 4517 and 4530 whose values can be compared without the directory.
import type { MatchingRule } from "../../matching-rule.js";
import * as rules from "../standard-rules.js";

export interface LdapSyntax {
  /** The equality rules that go with it, the usual one first. */
  readonly rules: readonly MatchingRule[];
  /** What it demands of a text, beyond what its rules do. */
  readonly pattern?: RegExp;
}

export const ASCII: RegExp = /^\p{ASCII}*$/u;

const STANDARD = "1.3.6.1.4.1.1466.115.121.1";
const TEXT = [rules.caseIgnoreMatch, rules.caseExactMatch];

const SYNTAXES = new Map<string, LdapSyntax>([
  [`${STANDARD}.7`, { rules: [rules.booleanMatch] }],
  [`${STANDARD}.11`, { rules: TEXT, pattern: /^[a-z]{2}$/i }],
  [`${STANDARD}.12`, { rules: [rules.distinguishedNameMatch] }],
  [`${STANDARD}.15`, { rules: TEXT }],
  [`${STANDARD}.24`, { rules: [rules.generalizedTimeMatch] }],
  [`${STANDARD}.26`, { rules: TEXT, pattern: ASCII }],
  [`${STANDARD}.27`, { rules: [rules.integerMatch] }],
  [`${STANDARD}.34`, { rules: [rules.uniqueMemberMatch] }],
  [`${STANDARD}.36`, { rules: [rules.numericStringMatch] }],
  [`${STANDARD}.38`, { rules: [rules.objectIdentifierMatch] }],
  [`${STANDARD}.40`, { rules: [rules.octetStringMatch] }],
  [`${STANDARD}.44`, { rules: TEXT, pattern: /^[a-z\d'()+,./:=? -]*$/i }],
  [`${STANDARD}.50`, { rules: [rules.telephoneNumberMatch] }],
  ["1.3.6.1.1.16.1", { rules: [rules.uuidMatch] }],
]);

/** The OID may be followed by a length, as in "{256}". */
export function findSyntax(oid: string): LdapSyntax | undefined {
  return SYNTAXES.get(oid.split("{", 1)[0] ?? "");
}
