import fc from "fast-check";
import { expect, test } from "vitest";
import { substringTest } from "../../../src/ldap/filter/substring-search.js";
import { textFrom } from "../arbitraries.js";

test.each([
  ["short", ["a", "b"]],
  ["long", ["a".repeat(17), `${"a".repeat(16)}b`, "ab".repeat(9), "a"]],
])("agrees with a regular expression on %s pieces", (_, units) => {
  const end = textFrom(units, 0, 1);
  const any = fc.array(textFrom(units, 1, 3), { maxLength: 2 });
  const property = fc.property(end, any, end, textFrom(units, 0, 10), (initial, pieces, final, text) => {
    const pattern = new RegExp(`^${[initial, ...pieces, final].join(".*")}$`);
    expect(substringTest(initial, pieces, final)(text)).toBe(pattern.test(text));
  });
  fc.assert(property, { numRuns: 3000 });
});

test("ends on inputs that would keep a backtracking search busy for hours", () => {
  const text = "a".repeat(4_000_000);
  expect(substringTest("", [`ab${"a".repeat(500_000)}`], "")(text)).toBe(false);
  expect(substringTest("", [...Array(1000).fill("a"), "b"], "")(text)).toBe(false);
});
