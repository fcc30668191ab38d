import { expect, test } from "vitest";
import { compareTimes, normalizeTime } from "../../../src/ldap/schema/generalized-time.js";

test.each([
  ["2024022912Z", "20240229120000Z"],
  ["20240301003000+0100", "20240229233000Z"],
  ["202412312330-01", "20250101003000Z"],
  ["20240229120000.0Z", "20240229120000Z"],
  ["20240229120000,0250Z", "20240229120000.025Z"],
  ["2024022912.51Z", "20240229123036Z"],
  ["202402291230.001Z", "20240229123000.06Z"],
  ["19981231235960Z", "19981231235960Z"],
  ["00010101000000Z", "00010101000000Z"],
])("%s is %s", (text, form) => {
  expect(normalizeTime(text)).toBe(form);
});

test.each(["20230229120000Z", "20241301120000Z", "20240100120000Z", "2024010124Z", "20240101120000", "9999123123-05"])(
  "%s is not a time",
  (text) => expect(normalizeTime(text)).toBeUndefined(),
);

test("a fraction comes after its whole second", () => {
  const ordered = ["20240101000000Z", "20240101000000.05Z", "20240101000000.5Z", "20240101000001Z"];
  expect(ordered.toReversed().sort(compareTimes)).toEqual(ordered);
});
