import fc from "fast-check";
import { BerReader } from "ldapts";
import { expect, test } from "vitest";
import { ancestorDn, dnKey, parsedDnKey } from "../../src/ldap/dn/dn.js";
import { parseDn } from "../../src/ldap/dn/dn-parser.js";
import { compileFilterTree } from "../../src/ldap/filter/filter-compiler.js";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { LdapError } from "../../src/ldap/ldap-error.js";
import { encodeFilter } from "../../src/ldap/protocol/requests.js";
import { standardSchema as schema } from "../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../src/ldap/work.js";
import { anyBytes, damagedText, unlessRefused } from "../support/damage.js";
import { scaled } from "../support/seed.js";
import { dnLikeText, entryOf, filtersOf, hexEscape, spelledDn } from "./arbitraries.js";

/** A value for each matching rule. */
const VALUES = {
  cn: ["a b", "Straße", "ΐǰ", "\u00a8a", "ᾳ\u0301", "\u00ad"],
  labeledURI: ["A  b", "ﬁ", "\u1100\u00ad\u1161"],
  uidNumber: ["-10", "0"],
  isDeleted: ["true"],
  modifyTimestamp: ["2024022912.5+0130", "19991231235960Z"],
  seeAlso: ["CN=a\\,b, o=t", "cn=é+sn=#0c0161"],
  uniqueMember: ["cn=a#'01'B", "cn=a\\#'01'B"],
  telephoneNumber: ["+1 2-3", "-"],
  x121Address: ["1 2", " "],
  postalAddress: ["a $ b", "a\\24b\\5c24", "$"],
  objectClass: ["2.5.6.6", " "],
  objectGUID: ["\0é "],
  objectSid: ["S-1-5-32-544"],
  objectCategory: ["person", "CN=Person,CN=Schema,o=t"],
  entryUUID: ["0123ABCD-0123-0123-0123-0123456789ab"],
  x500UniqueIdentifier: ["'01'B"],
};
const MARKS = [
  ...' ,;+="\\#<>$*():!&|~{}-.0\t\n\0éİ\u0301\u200d\u00a0',
  "\\00",
  "\\c3",
  "\\2a",
  "OID.",
  ":dn",
  "{0}",
  "__proto__",
];

const anyText = fc.oneof(
  fc.string({ unit: "binary" }),
  anyBytes.map((bytes) => bytes.toString("utf16le")),
);
const typed = fc.constantFrom(...Object.keys(VALUES)).chain((type) => {
  const sound = fc.constantFrom(...VALUES[type]);
  return fc.tuple(fc.constant(type), fc.oneof(sound, damagedText(sound, MARKS), fc.string({ unit: "binary" })));
});

const berValue = fc
  .tuple(
    fc.constantFrom(1, 2, 4, 0x0c, 0x14, 0x1c, 0x1e, 0x30),
    fc.constantFrom([], [0x81], [0x82, 0]),
    fc.uint8Array({ maxLength: 4 }),
  )
  .map(([tag, long, content]) => `cn=#${Buffer.from([tag, ...long, content.length, ...content]).toString("hex")}`);
const typedDn = fc
  .tuple(
    fc.array(
      fc.oneof({ arbitrary: typed.map(([type, value]) => `${type}=${hexEscape(value)}`), weight: 5 }, berValue),
      { minLength: 1, maxLength: 2 },
    ),
    fc.constantFrom(",", "+"),
  )
  .map(([parts, separator]) => parts.join(separator));
const plainDn = fc.constantFrom("uid=User.1,ou=People,dc=example,dc=com", "CN=A b,O=T");
const dnTexts = fc.oneof(
  typedDn,
  spelledDn,
  damagedText(fc.oneof(typedDn, spelledDn, plainDn), MARKS),
  dnLikeText,
  anyText,
);

test("any text is refused as a DN, or has one key by every route", () => {
  const property = fc.property(dnTexts, (text) => {
    const key = unlessRefused(() => dnKey(text, schema), LdapError);
    expect(unlessRefused(() => parsedDnKey(text, schema), LdapError)).toBe(key);
    if (key === undefined) return;
    const rdns = parseDn(text).map((rdn) => rdn.map(({ type, value }) => `${type}=${hexEscape(value)}`).reverse());
    expect(key).toMatch(/^[ -~]*$/);
    expect(dnKey(rdns.map((rdn) => rdn.join("+")).join(), schema)).toBe(key);
    expect(dnKey(ancestorDn(text, 1), schema)).toBe(key.split(",").slice(1).join());
    // These keys do not read back: a postal address's has line feeds, and a number may leave an empty value.
    if (!/postaladdress=|=(?:[,+]|$)/.test(key)) expect(dnKey(key, schema)).toBe(key);
  });
  fc.assert(property, { numRuns: scaled(3000) });
});

const OPERATORS = { equal: "=", approximate: "~=", greaterOrEqual: ">=", lessOrEqual: "<=" };

/** RFC 4515. */
function print(node) {
  const { kind, attribute = "", value } = node;
  if (kind === "and" || kind === "or") return `(${kind === "and" ? "&" : "|"}${node.filters.map(print).join("")})`;
  if (kind === "not") return `(!${print(node.filter)})`;
  if (kind === "present") return `(${attribute}=*)`;
  if (kind === "substrings")
    return `(${attribute}=${[node.initial ?? "", ...node.any, node.final ?? ""].map(hexEscape).join("*")})`;
  if (kind !== "extensible") return `(${attribute}${OPERATORS[kind]}${hexEscape(value)})`;
  return `(${attribute}${node.dnAttributes ? ":dn" : ""}${node.rule ? `:${node.rule}` : ""}:=${hexEscape(value)})`;
}

/** From the Filter type of RFC 4511 to text, with the BER reader of ldapts. */
function printBer(reader) {
  const tag = reader.peek();
  if (tag === 0x87) return `(${reader.readString(tag)}=*)`;
  const inside = (outer, outerTag) => new BerReader(outer.readString(outerTag, true));
  const fields = inside(reader, tag);
  const all = (from, read) => (from.remain > 0 ? [read(from), ...all(from, read)] : []);
  const optional = (from, wanted) => (from.peek() === wanted ? from.readString(wanted, true) : "");
  if (tag <= 0xa2) return `(${"&|!"[tag - 0xa0]}${all(fields, printBer).join("")})`;
  if (tag === 0xa9) {
    const [rule, attribute, value, dn] = [0x81, 0x82, 0x83, 0x84].map((each) => optional(fields, each));
    return `(${attribute}${dn[0] ? ":dn" : ""}${rule && `:${rule}`}:=${hexEscape(value)})`;
  }
  const attribute = fields.readString();
  if (tag !== 0xa4)
    return `(${attribute}${{ 163: "=", 165: ">=", 166: "<=", 168: "~=" }[tag]}${hexEscape(optional(fields, 4))})`;
  const list = inside(fields, 0x30);
  const pieces = [optional(list, 0x80)];
  while (list.peek() === 0x81) pieces.push(optional(list, 0x81));
  return `(${attribute}=${[...pieces, optional(list, 0x82)].map(hexEscape).join("*")})`;
}

const operator = fc.constantFrom(
  ..."= = ~= >= <= := :dn:= :2.5.13.4:= :dn:caseExactMatch:= :1.2.840.113556.1.4.803:= =* =a*".split(" "),
);
const soundFilters = filtersOf(
  fc
    .tuple(typed, operator, fc.constantFrom("", "", "", "*", "{0}"))
    .map(([[type, value], sign, end]) => `(${type}${sign}${hexEscape(value)}${end})`),
);

test("any text is refused as a filter, or is the same once printed or sent as BER, and can be evaluated", () => {
  const entry = entryOf(VALUES);
  const texts = fc.oneof(soundFilters, { arbitrary: damagedText(soundFilters, MARKS), weight: 2 }, anyText);
  const property = fc.property(texts, fc.array(anyText, { maxLength: 1 }), (text, args) => {
    const tree = unlessRefused(() => parseFilter(text, args), LdapError);
    if (tree === undefined) return;
    expect(parseFilter(print(tree))).toEqual(tree);
    const sent = print(tree).replaceAll("(&)", "(objectClass=*)").replaceAll("(|)", "(!(objectClass=*))");
    expect(printBer(new BerReader(runToCompletion(encodeFilter(tree))))).toBe(sent);
    const matches = (node) =>
      unlessRefused(() => runToCompletion(compileFilterTree(node, schema)), LdapError)?.matches(entry);
    expect(matches(parseFilter(sent))).toBe(matches(tree));
  });
  fc.assert(property, { numRuns: scaled(3000) });
});
