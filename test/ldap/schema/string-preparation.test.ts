import fc from "fast-check";
import { expect, test } from "vitest";
import { prepare, squeezeSpaces } from "../../../src/ldap/schema/string-preparation.js";
import { textFrom } from "../arbitraries.js";

test.each([
  ["ẞß", "ssss"],
  ["ΟΔΟΣ οδος", "οδοσ οδοσ"],
  ["Iıİ", "iıi\u0307"],
  ["ﬁ℡Ａ\u212a", "fitelak"],
  ["E\u0301", "é"],
  ["e\u200d\u0301", "é"],
  ["a\u00ad\u200b\ufeff\ufe0f\0\x7fb", "ab"],
  ["a\t\n\u0085\u00a0\u2028\u3000b", "a b"],
  ["  a   b ", "a b"],
  ["   ", " "],
  ["a ¨", "a  \u0308"],
  ["\ue000\ufffd😀", "\ue000\ufffd😀"],
])("%j is compared as %j", (text, form) => {
  expect(squeezeSpaces(prepare(text, true))).toBe(form);
});

test("an exact match normalizes but keeps case", () => {
  expect(prepare("Ａß E\u0301", false)).toBe("Aß É");
});

test("canonically equivalent texts have one form, which is its own form", () => {
  const tricky = textFrom([..."aİıßΣςǰΐ\u0301\u0323\u0307 ｶﾞ가"], 0, 8);
  const property = fc.property(fc.oneof(tricky, fc.string({ unit: "grapheme" })), fc.boolean(), (text, ignoreCase) => {
    const form = prepare(text, ignoreCase);
    expect(prepare(text.normalize("NFD"), ignoreCase)).toBe(form);
    expect(prepare(form, ignoreCase)).toBe(form);
  });
  fc.assert(property, { numRuns: 2000 });
});

test("an endless run of combining marks is sorted thirty at a time", () => {
  const runs = prepare(`x${"\u0301\u0323".repeat(300)}`, true).split("\u034f");
  expect(runs.slice(1)).toEqual(Array(19).fill("\u0323".repeat(15) + "\u0301".repeat(15)));
});
