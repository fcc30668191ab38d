// The tests that filter items apply to an attribute's values. Each function returns undefined if the matching rule
// cannot evaluate the item, as for (uidNumber=abc) or (member=*x*). LDAP calls the result of such an item Undefined.

import type { MatchingRule } from "../matching-rule.js";
import type { NamedRule } from "../schema/rule-names.js";
import type { Schema } from "../schema/schema.js";
import type { Work } from "../work.js";
import { type Substrings, toSubstrings } from "./filter-parser.js";
import { substringTest } from "./substring-search.js";

/** A value passes if its form (its normalized text) equals this string, or passes this test. */
export type Assertion = string | FormTest;

export interface FormTest {
  /** If true, `passes` must be given the rule's searchable text (`SubstringRule.searchable`) instead of the form. */
  readonly isOfSubstrings: boolean;
  passes(form: string): boolean;
}

// Reading a BigInt takes more than linear time, and real flags have at most 64 bits.
const MAX_BITWISE_DIGITS = 64;

/** `accepts` gets a negative number for a value below the bound, and zero for one equal to it. */
export function isOrdered(
  { compare }: MatchingRule,
  bound: string | undefined,
  accepts: (order: number) => boolean,
): Assertion | undefined {
  if (compare === undefined || bound === undefined) return undefined;
  return { isOfSubstrings: false, passes: (form) => accepts(compare(form, bound)) };
}

export function* hasSubstrings({ substrings }: MatchingRule, pieces: Substrings): Work<Assertion | undefined> {
  if (substrings === undefined) return undefined;
  const initial = pieces.initial === undefined ? "" : substrings.piece(pieces.initial, "initial");
  const final = pieces.final === undefined ? "" : substrings.piece(pieces.final, "final");
  if (initial === undefined || final === undefined) return undefined;
  const any: string[] = [];
  for (const given of pieces.any) {
    const piece = substrings.piece(given, "any");
    if (piece === undefined) return undefined;
    if (piece !== "") any.push(piece);
    yield;
  }
  return { isOfSubstrings: true, passes: substringTest(initial, any, final) };
}

/** The assertion of an extensible match, such as (cn:caseExactMatch:=Ada). */
export function* satisfiesRule({ rule, test }: NamedRule, value: Buffer, schema: Schema): Work<Assertion | undefined> {
  if (test === "substrings") {
    const pieces = parseSubstringAssertion(value);
    return pieces && (yield* hasSubstrings(rule, pieces));
  }
  const form = rule.normalize(value, schema);
  if (test === "equal") return form;
  if (test === "less") return isOrdered(rule, form, (order) => order < 0);
  return hasBits(form, test === "allBits");
}

function hasBits(integer: string | undefined, all: boolean): Assertion | undefined {
  if (integer === undefined || integer.length > MAX_BITWISE_DIGITS) return undefined;
  const mask = BigInt(integer);
  const passes = (form: string): boolean => {
    // 10^n is a multiple of 2^n, so the last digits of a huge value settle all the bits that the mask can name.
    const low = BigInt(form.replace("-", "").slice(-4 * MAX_BITWISE_DIGITS));
    const common = (form.startsWith("-") ? -low : low) & mask;
    return all ? common === mask : common !== 0n;
  };
  return { isOfSubstrings: false, passes };
}

/** RFC 4517, section 3.3.30: pieces between asterisks, in which "\2A" and "\5C" are escapes once more. */
function parseSubstringAssertion(value: Buffer): Substrings | undefined {
  const text = value.toString("latin1");
  if (!text.includes("*") || /\*\*|\\(?!2a|5c)/i.test(text)) return undefined;
  const unescapePiece = (piece: string): string => piece.replace(/\\../g, (code) => (code[1] === "2" ? "*" : "\\"));
  return toSubstrings(text.split("*").map((piece) => Buffer.from(unescapePiece(piece), "latin1")));
}
