// Active Directory names no matching rules. The syntax alone decides how it compares values.
import type { MatchingRule } from "../../../matching-rule.js";
import * as rules from "../../standard-rules.js";
import { agreed, type BoundsByTest, boundsOf, limitedTo } from "../rule-bounds.js";
import { CASE_STRING, UNICODE_STRING } from "./text-rules.js";

export interface DerivedRules {
  readonly equality: MatchingRule;
  /** The tests on which Samba and Windows agree. Those for DNs and classes depend on the schema, and are not here. */
  readonly bounds: BoundsByTest;
}

const STANDARD = "1.3.6.1.4.1.1466.115.121.1";
const MICROSOFT = "1.2.840.113556.1.4";
/** The form in which both servers write a time. */
const TIME = agreed(limitedTo(/^(?:19[7-9]|2\d\d)\d{9}[0-5]\d\.0Z$/, rules.generalizedTimeMatch));

const SYNTAXES = new Map<string, DerivedRules>([
  [`${STANDARD}.7`, { equality: rules.booleanMatch, bounds: boundsOf(rules.booleanMatch) }],
  [`${STANDARD}.12`, { equality: rules.distinguishedNameMatch, bounds: {} }],
  [`${STANDARD}.15`, { equality: rules.caseIgnoreMatch, bounds: UNICODE_STRING }],
  [`${STANDARD}.24`, { equality: rules.generalizedTimeMatch, bounds: { equality: TIME, ordering: TIME } }],
  [`${STANDARD}.26`, { equality: rules.caseExactMatch, bounds: CASE_STRING }],
  [`${STANDARD}.27`, signedInteger(32)],
  [`${STANDARD}.38`, { equality: rules.objectIdentifierMatch, bounds: {} }],
  [`${STANDARD}.40`, { equality: rules.octetStringMatch, bounds: boundsOf(rules.octetStringMatch) }],
  [`${STANDARD}.44`, { equality: rules.caseExactMatch, bounds: CASE_STRING }],
  [`${MICROSOFT}.906`, signedInteger(64)],
]);

/** Undefined for the syntaxes that only the directory compares, such as DN-Binary and security descriptors. */
export function rulesForSyntax(oid: string): DerivedRules | undefined {
  return SYNTAXES.get(oid);
}

/** A number beyond the range wraps around or is refused, depending on the server, so these rules do not read it. */
function signedInteger(bits: number): DerivedRules {
  const within = (low: bigint, high: bigint, name: string): MatchingRule => ({
    ...rules.integerMatch,
    name,
    normalize(value, schema): string | undefined {
      const form = value.length <= 20 ? rules.integerMatch.normalize(value, schema) : undefined;
      return form !== undefined && BigInt(form) >= low && BigInt(form) < high ? form : undefined;
    },
  });
  const half = 2n ** BigInt(bits - 1);
  const number = agreed(within(-half, half, rules.integerMatch.name));
  // People write the highest of 32 bits as 2147483648, as for the security groups in groupType.
  const bitwise = agreed(within(-half, bits === 32 ? 2n * half : half, "integerBitMatch"));
  return { equality: rules.integerMatch, bounds: { equality: number, ordering: number, bitwise } };
}
