import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compileFilter, compileFilterTree } from "../../../src/ldap/filter/filter-compiler.js";
import { parseFilter, readFilter } from "../../../src/ldap/filter/filter-parser.js";
import { LdapError } from "../../../src/ldap/ldap-error.js";
import { Schema, standardSchema } from "../../../src/ldap/schema/schema.js";
import { entryOf, filtersOf } from "../arbitraries.js";

/** True, false, or undefined if neither the filter nor its negation matches. */
function truth(filter, attributes, schema = standardSchema) {
  const matches = (text) => compileFilter(text, schema).matches(entryOf(attributes));
  if (matches(filter)) return true;
  return matches(`(!${filter})`) ? false : undefined;
}

const AND = "1.2.840.113556.1.4.803";
const OR = "1.2.840.113556.1.4.804";
const person = "CN=Person,CN=Schema,CN=Configuration,DC=t";

test.each([
  ["(cn=a)", {}, false],
  ["(cn=)", { cn: "a" }, undefined],
  ["(cn=\\ff)", { cn: "a" }, undefined],
  ["(cn=*)", { cn: [] }, false],
  ["(cn=É)", { cn: Buffer.from("é") }, true],
  ["(cn~=ADA)", { cn: "Ada" }, true],
  ["(name=a)", { "SN;lang-en": "A" }, true],
  ["(cn=a)", { name: "a" }, false],
  ["(constructor=a)", { constructor: "A" }, true],
  ["(cn>=\ue000)", { cn: "😀" }, true],
  ["(sn<=b)", { sn: "B" }, true],

  ["(cn=a *)", { cn: "ab" }, false],
  ["(cn=a *)", { cn: "a" }, true],
  ["(cn=a * b)", { cn: "a b" }, true],
  ["(cn=*a   b*)", { cn: "xa  bx" }, true],
  ["(cn=* b*)", { cn: "ab" }, false],
  ["(cn=*SS*)", { cn: "Maße" }, true],
  ["(cn=ΟΔΟΣ*)", { cn: "οδοσήμανση" }, true],
  ["(cn=e*)", { cn: "e\u0301" }, false],
  ["(mobile=*55-50*)", { mobile: "+1 555 0100" }, true],
  ["(postalAddress=a$B)", { postalAddress: "A $ b" }, true],
  ["(postalAddress=)", { postalAddress: "a" }, false],
  ["(postalAddress=*a b*)", { postalAddress: "a$b" }, false],
  ["(postalAddress=*a$b*)", { postalAddress: "a\\24b" }, true],
  ["(jpegPhoto=\\ff\\d8*)", { jpegPhoto: Buffer.of(0xff, 0xd8, 0) }, true],
  ["(member=*a*)", { member: "cn=a" }, undefined],

  ["(uidNumber>=-9)", { uidNumber: "-10" }, false],
  ["(uidNumber>=9007199254740993)", { uidNumber: "9007199254740992" }, false],
  ["(uidNumber=01)", { uidNumber: "1" }, undefined],
  ["(uidNumber=1)", { uidNumber: "x" }, undefined],
  ["(uidNumber=1)", { uidNumber: ["x", "1"] }, true],
  ["(whenChanged>=20240101000000.5Z)", { whenChanged: "20240101000000.0Z" }, false],
  ["(isDeleted=true)", { isDeleted: "TRUE" }, true],
  ["(member>=cn=a)", { member: "cn=b" }, undefined],
  ["(member=CN=A)", { "member;range=0-*": "cn=a" }, true],
  ["(uniqueMember=CN=a#'1'B)", { uniqueMember: "cn=a#'1'B" }, true],
  ["(uniqueMember=cn=a)", { uniqueMember: "cn=a#'1'B" }, false],

  ["(objectClass=2.5.6.6)", { objectClass: "inetOrgPerson" }, true],
  ["(objectClass=inetOrgPerson)", { objectClass: "person" }, false],
  ["(objectCategory=user)", { objectCategory: person }, true],
  ["(objectCategory=group)", { objectCategory: person }, false],
  [`(objectCategory=${person.toLowerCase()})`, { objectCategory: person }, true],
  ["(objectSid=S-1-5-32-544)", { objectSid: Buffer.from("01020000000000052000000020020000", "hex") }, true],

  [`(userAccountControl:${AND}:=2)`, { userAccountControl: "514" }, true],
  [`(userAccountControl:${AND}:=3)`, { userAccountControl: "514" }, false],
  [`(userAccountControl:${OR}:=3)`, { userAccountControl: "514" }, true],
  [`(groupType:${AND}:=2147483648)`, { groupType: "-2147483646" }, true],
  [`(flags:${AND}:=4)`, { flags: `${"9".repeat(400)}6` }, true],
  [`(cn:${AND}:=1)`, { cn: "1" }, undefined],
  ["(uidNumber:integerOrderingMatch:=5)", { uidNumber: "5" }, false],
  ["(cn:caseExactSubstringsMatch:=A\\2a\\5c2a)", { cn: "Ab*" }, true],
  ["(cn:caseExactSubstringsMatch:=A)", { cn: "A" }, undefined],
  ["(:caseExactMatch:=A)", { sn: "A" }, true],
  ["(:caseExactMatch:=1)", { uidNumber: "1" }, false],
  ["(o:dn:=T)", {}, true],
  ["(&(o:dn:=t)(o=t))", {}, false],
  ["(&(cn=A)(cn:caseExactMatch:=a))", { cn: "A" }, false],
])("%s on %j is %s", (filter, attributes, expected) => {
  expect(truth(filter, attributes)).toBe(expected);
});

test("a configured rule applies", () => {
  const schema = new Schema({ badge: "caseExactMatch", floor: "integerMatch" });
  expect(truth("(badge=a)", { Badge: "A" }, schema)).toBe(false);
  expect(truth("(floor>=9)", { floor: "10" }, schema)).toBe(true);
});

test("a rule we lack is an error that names it", () => {
  expect(() => compileFilter("(memberOf:1.2.840.113556.1.4.1941:=cn=a)", standardSchema)).toThrow(
    new LdapError("the matching rule 1.2.840.113556.1.4.1941 is not supported"),
  );
});

test("many items against many values take no product of the two", () => {
  const member = Array.from({ length: 50_000 }, (_, index) => `uid=${index},o=t`);
  const items = member.slice(-30_000).map((dn) => `(member=${dn})`);
  expect(truth(`(&${items.join("")})`, { member })).toBe(true);
  expect(truth(`(|${items.join("")})`, { member: member.slice(0, 20_000) })).toBe(false);
});

describe("on generated filters", () => {
  const value = fc.constantFrom("1", "2", "3", "x");
  const values = fc.array(value, { maxLength: 3 });
  const attributes = fc.record({ cn: values, uidNumber: values, gidNumber: values });
  const equality = fc.tuple(fc.constantFrom("cn", "uidNumber", "gidNumber"), value).map(([a, v]) => `(${a}=${v})`);

  /** Kleene's logic, with 0 for false, 1 for true and a half for Undefined. */
  function model(node, held) {
    if (node.kind === "not") return 1 - model(node.filter, held);
    if (node.kind === "and") return Math.min(1, ...node.filters.map((filter) => model(filter, held)));
    if (node.kind === "or") return Math.max(0, ...node.filters.map((filter) => model(filter, held)));
    const wanted = node.value.toString();
    const unreadable = (text) => node.attribute !== "cn" && text === "x";
    if (unreadable(wanted)) return 0.5;
    if (held[node.attribute].includes(wanted)) return 1;
    return held[node.attribute].some(unreadable) ? 0.5 : 0;
  }

  test("the logic has three values", () => {
    const property = fc.property(filtersOf(equality), attributes, (filter, held) => {
      expect(truth(filter, held)).toBe([false, undefined, true][2 * model(parseFilter(filter), held)]);
    });
    fc.assert(property, { numRuns: 2000 });
  });
});

describe("long work pauses", () => {
  const numbers = (count) => Array.from({ length: count }, (_, i) => i);
  const pausesOf = (work) => [...work].length;

  test.each([
    [
      "items",
      `(&${numbers(10_000)
        .map((i) => `(a${i}=x)`)
        .join("")})`,
    ],
    [
      "equalities",
      `(|${numbers(10_000)
        .map((i) => `(a=${i})`)
        .join("")})`,
    ],
    ["pieces", `(a=${numbers(10_000).join("*")})`],
  ])("while many %s are parsed and compiled", (_, text) => {
    expect(pausesOf(readFilter(text, []))).toBeGreaterThan(30);
    expect(pausesOf(compileFilterTree(parseFilter(text), standardSchema))).toBeGreaterThan(30);
  });

  test.each([
    ["values", "(cn=x)", { cn: numbers(10_000).map(String) }],
    ["attributes", "(cn=x)", Object.fromEntries(numbers(10_000).map((i) => [`a${i}`, "x"]))],
    [
      "tests of one value",
      `(|${numbers(10_000)
        .map((i) => `(cn=*${i}*)`)
        .join("")})`,
      { cn: "x" },
    ],
    [
      "absent attributes",
      `(|${numbers(10_000)
        .map((i) => `(a${i}=x)`)
        .join("")})`,
      {},
    ],
  ])("while many %s are matched", (_, text, attributes) => {
    expect(pausesOf(compileFilter(text, standardSchema).match(entryOf(attributes)))).toBeGreaterThan(30);
  });
});
