import { expect, test } from "vitest";
import { parseDuration, parseSize } from "../../src/config/quantities.js";
import { refusalOf } from "./config-files.js";

test.each([
  ["4096", { bytes: 4096 }],
  ["512MiB", { bytes: 512 * 2 ** 20 }],
  [" 512 mib ", { bytes: 512 * 2 ** 20 }],
  ["2Gi", { bytes: 2 * 2 ** 30 }],
  ["1.5GB", { bytes: 1.5e9 }],
  ["12.5%", { share: 0.125 }],
  ["100%", { share: 1 }],
])("%j is a size", (text, size) => expect(parseSize(text)).toEqual(size));

test.each([
  ["lots", "is not a size"],
  ["-1MB", "is not a size"],
  ["1,5GB", "is not a size"],
  ["1e9", "is not a size"],
  ["0MB", "is zero"],
  ["101%", "is above 100%"],
  ["512M", "is ambiguous; write MiB or MB"],
  ["1.5", "is the unit missing"],
  ["3PB", "unknown unit"],
  ["99999999TiB", "is too large"],
])("the size %j is refused", (text, cause) => expect(refusalOf(() => parseSize(text))).toContain(cause));

test.each([
  ["250ms", 250],
  ["1.5s", 1500],
  ["1h 30m", 5_400_000],
  ["7d", 604_800_000],
  ["0", 0],
])("%j is a duration", (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each([
  ["30", "has no unit"],
  ["1M", "unknown unit"],
  ["-1s", "is not a duration"],
  ["1s1h", "the largest first"],
  ["0.1ms", "is less than 1ms"],
])("the duration %j is refused", (text, cause) => expect(refusalOf(() => parseDuration(text))).toContain(cause));
