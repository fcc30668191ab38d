import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { LdapError } from "../../../src/ldap/ldap-error.js";
import { hexEscape, textFrom } from "../arbitraries.js";

const bytes = (text) => Buffer.from(text);

test.each([
  ["", { kind: "and", filters: [] }],
  ["(cn;lang-en=*)", { kind: "present", attribute: "cn;lang-en" }],
  ["(cn=é\\ff{0})", { kind: "equal", attribute: "cn", value: Buffer.from("c3a9ff7b307d", "hex") }],
  ["(!(n>=1))", { kind: "not", filter: { kind: "greaterOrEqual", attribute: "n", value: bytes("1") } }],
  ["(cn=a*b*\\2a*)", { kind: "substrings", attribute: "cn", initial: bytes("a"), any: [bytes("b"), bytes("*")] }],
  ["(:DN:2.5.13.5:=a)", { kind: "extensible", rule: "2.5.13.5", dnAttributes: true, value: bytes("a") }],
  ["(o:dnMatch:=)", { kind: "extensible", attribute: "o", rule: "dnMatch", dnAttributes: false, value: bytes("") }],
])("reads %j", (text, tree) => {
  expect(parseFilter(text)).toEqual(tree);
});

test.each([
  ["cn=a*", "(cn=a*)"],
  ["&(a=1)(b=2)", "(&(a=1)(b=2))"],
  [" (&\n  (a=1)\n  (! (b=2) )\n)\n", "(&(a=1)(!(b=2)))"],
])("%j is %j", (loose, strict) => {
  expect(parseFilter(loose)).toEqual(parseFilter(strict));
});

test.each([
  [" ", "expected an attribute name at position 2"],
  ["()", "expected an attribute name at position 2"],
  ["(cn=secret", "expected ')' at position 11"],
  ["(cn=secret))", "expected the end of the filter at position 12"],
  ["(a=1)(b=2)", "expected the end of the filter at position 6"],
  ["(!(a=1)(b=2))", "expected ')' at position 8"],
  ["(cn>secret)", "expected '=', '~=', '>=', '<=' or ':=' at position 4"],
  ["(cn=sec(ret)", "expected ')', or \\28 for the '(' at position 8"],
  ["(cn=\\secret)", "expected two hex digits after the '\\' (a backslash is \\5c) at position 5"],
  ["(cn>=secret*)", "write \\2a for the '*' at position 12"],
  ["(cn=a**b)", "two asterisks in a row at position 7"],
  ["(cn=\0)", "write \\00 for the NUL at position 5"],
  ["(:=secret)", "expected a matching rule's name or OID at position 3"],
  ["(cn=\ud800)", "the filter is not valid UTF-8"],
])("refuses %j with the cause and place", (text, message) => {
  expect(() => parseFilter(text)).toThrow(new LdapError(message));
});

test("takes 64 levels and no more", () => {
  const nested = (levels) => `${"(!".repeat(levels - 1)}(o=t)${")".repeat(levels - 1)}`;
  expect(parseFilter(nested(64)).kind).toBe("not");
  expect(() => parseFilter(nested(65))).toThrow("limit of 64 levels");
  expect(() => parseFilter(nested(50_000))).toThrow("limit of 64 levels");
});

test("takes 1 MiB and no more", () => {
  expect(parseFilter(`o=${"é".repeat(2 ** 19 - 1)}`).value.length).toBe(2 ** 20 - 2);
  expect(() => parseFilter(`o=x${"é".repeat(2 ** 19 - 1)}`)).toThrow("limit of 1 MiB");
});

describe("arguments", () => {
  test("act like their escaped bytes", () => {
    const argument = fc.oneof(textFrom([..."()*\\\0é", "{0}", "{1}", "\\2a"], 1, 40), fc.string({ minLength: 1 }));
    fc.assert(
      fc.property(argument, argument, (a, b) => {
        const [x, y] = [hexEscape(a), hexEscape(b)];
        const expected = parseFilter(`(|(a=${x})(b=p${y}*${x}${x}q)(c>=${y}\\7b0}))`);
        expect(parseFilter("(|(a={0})(b=p{1}*{0}{0}q)(c>={1}\\7b0}))", [a, b])).toEqual(expected);
      }),
    );
  });

  test("an empty one is an empty value, or no piece", () => {
    expect(parseFilter("(a={0})", [""])).toEqual(parseFilter("(a=)"));
    expect(parseFilter("(a=x*{0}*y)", [""])).toEqual(parseFilter("(a=x*y)"));
  });

  test.each([
    ["(a={1})", "x", "no argument for {1} at position 4"],
    ["(a={x})", "x", "expected a placeholder"],
    ["({0}=a)", "x", "expected an attribute name"],
    ["(a={0})", "\udc80", "the argument for {0} is not valid UTF-8"],
    ["(a={0}{0}{0})", "x".repeat(400_000), "with its arguments is longer than the limit of 1 MiB"],
  ])("%s can be refused", (text, argument, message) => {
    expect(() => parseFilter(text, [argument])).toThrow(message);
  });
});
