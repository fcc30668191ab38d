import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { processGauge } from "../../../src/runtime/memory/memory-gauge.js";

vi.mock("node:fs", { spy: true });

const status = (ownMib: number, fileMib: number) =>
  `VmHWM:\t 9999999 kB\nVmRSS:\t  ${1024 * (ownMib + fileMib)} kB\nRssFile:\t  ${1024 * fileMib} kB\n`;

test.each([
  ["counts the program's own mapped pages", status(100, 45), 145],
  ["leaves out mapped data files", status(100, 800), 164],
  ["falls back on the resident size where the system does not tell pages apart", "", 7],
])("the gauge %s", (_, text, mib) => {
  vi.spyOn(process.memoryUsage, "rss").mockReturnValue(7 * 2 ** 20);
  vi.mocked(readFileSync).mockReturnValueOnce(text);
  expect(processGauge.read().residentBytes).toBe(mib * 2 ** 20);
});
