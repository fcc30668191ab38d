// The matching rules of RFC 4517 and 4530.
import { type AttributeValue, bytesOf, textOf } from "../attribute-value.js";
import { dnKey } from "../dn/dn.js";
import { LdapError } from "../ldap-error.js";
import type { MatchingRule, RuleLookup } from "../matching-rule.js";
import { compareTimes, normalizeTime } from "./generalized-time.js";
import { objectClassName, superclassesOf } from "./object-classes.js";
import {
  dropSpacesAndHyphens,
  prepare,
  spreadSpaces,
  spreadSubstringSpaces,
  squeezeSpaces,
} from "./string-preparation.js";

const INTEGER = /^(?:0|-?[1-9]\d*)$/;
const BOOLEAN = /^(?:true|false)$/i;
const NUMERIC_STRING = /^[\d ]+$/;
const BIT_STRING = /^'[01]*'B$/;
/** What may follow the DN in a `uniqueMember` value. */
export const OPTIONAL_UID: RegExp = /#'[01]*'B$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

export const caseIgnoreMatch: MatchingRule = stringRule("caseIgnoreMatch", true);
export const caseExactMatch: MatchingRule = stringRule("caseExactMatch", false);

/** Postal addresses: lines joined by "$". As in OpenLDAP, one may be empty. */
export const caseIgnoreListMatch: MatchingRule = {
  name: "caseIgnoreListMatch",
  syntax: "string",
  normalize(value): string | undefined {
    const text = textOf(value);
    return text === undefined ? undefined : addressLines(text).map(squeezeSpaces).join("\n");
  },
  substrings: {
    // No piece holds a line feed once prepared, so none matches across lines.
    searchable: (form) => form.split("\n").map(spreadSpaces).join("\n"),
    piece: (value, position) => fromText(value, (text) => spreadSubstringSpaces(prepare(text, true), position)),
  },
};

export const telephoneNumberMatch: MatchingRule = unspacedRule("telephoneNumberMatch", (text) =>
  dropSpacesAndHyphens(prepare(text, true)),
);

export const numericStringMatch: MatchingRule = {
  ...unspacedRule("numericStringMatch", (text) => (NUMERIC_STRING.test(text) ? text.replaceAll(" ", "") : undefined)),
  compare: compareCodePoints,
};

export const integerMatch: MatchingRule = {
  name: "integerMatch",
  syntax: "integer",
  normalize: (value) => fromText(value, (text) => (INTEGER.test(text) ? text : undefined)),
  compare: compareIntegers,
};

export const booleanMatch: MatchingRule = {
  name: "booleanMatch",
  syntax: "boolean",
  normalize: (value) => fromText(value, (text) => (BOOLEAN.test(text) ? text.toUpperCase() : undefined)),
};

export const generalizedTimeMatch: MatchingRule = {
  name: "generalizedTimeMatch",
  syntax: "time",
  normalize: (value) => fromText(value, normalizeTime),
  compare: compareTimes,
};

export const distinguishedNameMatch: MatchingRule = {
  name: "distinguishedNameMatch",
  syntax: "dn",
  normalize: (value, schema) => keyIfDn(textOf(value), schema),
};

/** A DN, and perhaps a bit string after "#". */
export const uniqueMemberMatch: MatchingRule = {
  name: "uniqueMemberMatch",
  syntax: "dn",
  normalize(value, schema): string | undefined {
    const text = textOf(value);
    const uid = text?.match(OPTIONAL_UID)?.[0] ?? "";
    const key = keyIfDn(text?.slice(0, text.length - uid.length), schema);
    return key === undefined ? undefined : key + uid;
  },
};

/** Its forms hold one character for each byte. */
export const octetStringMatch: MatchingRule = {
  name: "octetStringMatch",
  syntax: "octets",
  normalize: octetsOf,
  compare: compareCodePoints,
  substrings: { searchable: (form) => form, piece: octetsOf },
};

export const objectIdentifierMatch: MatchingRule = {
  name: "objectIdentifierMatch",
  syntax: "string",
  normalize: (value) => fromText(value, (text) => objectClassName(text.trim())),
};

export const objectClassMatch: MatchingRule = { ...objectIdentifierMatch, implies: superclassesOf };

export const bitStringMatch: MatchingRule = {
  name: "bitStringMatch",
  syntax: "string",
  normalize: (value) => fromText(value, (text) => (BIT_STRING.test(text) ? text : undefined)),
};

export const uuidMatch: MatchingRule = {
  name: "uuidMatch",
  syntax: "string",
  normalize: (value) => fromText(value, (text) => (UUID.test(text) ? text.toLowerCase() : undefined)),
  compare: compareCodePoints,
};

function stringRule(name: string, ignoreCase: boolean): MatchingRule {
  return {
    name,
    syntax: "string",
    normalize: (value) => fromText(value, (text) => squeezeSpaces(prepare(text, ignoreCase))),
    compare: compareCodePoints,
    substrings: {
      searchable: spreadSpaces,
      piece: (value, position) => fromText(value, (text) => spreadSubstringSpaces(prepare(text, ignoreCase), position)),
    },
  };
}

/** A rule that ignores all spaces, so that a substring is prepared in the same way as a whole value. */
function unspacedRule(name: string, strip: (text: string) => string | undefined): MatchingRule {
  const normalize = (value: AttributeValue): string | undefined => fromText(value, strip);
  return { name, syntax: "string", normalize, substrings: { searchable: (form) => form, piece: normalize } };
}

/** Returns undefined for a value that is empty or not UTF-8, which no text syntax allows. */
export function fromText(value: AttributeValue, normalize: (text: string) => string | undefined): string | undefined {
  const text = textOf(value);
  return text ? normalize(text) : undefined;
}

function addressLines(text: string): string[] {
  const unescapeLine = (line: string): string =>
    line.replace(/\\(?:24|5c)/gi, (code) => (code === "\\24" ? "$" : "\\"));
  return text.split("$").map((line) => prepare(unescapeLine(line), true));
}

function keyIfDn(text: string | undefined, schema: RuleLookup): string | undefined {
  try {
    return text === undefined ? undefined : dnKey(text, schema);
  } catch (error) {
    if (error instanceof LdapError) return undefined;
    throw error;
  }
}

function octetsOf(value: AttributeValue): string {
  return bytesOf(value).toString("latin1");
}

/** Unlike "<", which compares UTF-16 units and so puts emoji before U+E000. */
function compareCodePoints(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

/** Works on the digits, because an LDAP integer has no greatest value. */
function compareIntegers(a: string, b: string): number {
  const sign = a.startsWith("-") ? -1 : 1;
  if (a.startsWith("-") !== b.startsWith("-")) return sign;
  return sign * (a.length - b.length || compareCodePoints(a, b));
}
