import { execFileSync } from "node:child_process";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { expect, test, vi } from "vitest";
import { GcTuner } from "../../../src/runtime/memory/gc-tuner.js";

vi.mock("node:v8", () => ({ getHeapSpaceStatistics: vi.fn(), setFlagsFromString: vi.fn() }));

const MIB = 2 ** 20;
const built = new URL("../../../dist/runtime/memory/gc-tuner.js", import.meta.url);

/** A GcTuner changes the whole process, so a case with the real V8 runs in its own. The script calls `tune` to fire its timer. */
function runWithGcTuner(limitMib, script) {
  const program = `
    import { getHeapSpaceStatistics } from "node:v8";
    import { GcTuner } from ${JSON.stringify(built)};
    let tune;
    new GcTuner(${limitMib * MIB}, { after: (_, callback) => (tune = callback) });
    ${script}`;
  const flags = ["--max-semi-space-size=32", "--no-allocation-site-pretenuring", "--input-type=module"];
  return Number(execFileSync(process.execPath, [...flags, "--eval", program], { encoding: "utf8" }));
}

test.each([
  [384, 32],
  [1024, 64],
])("with a limit of %i MiB, V8 may grow its young generation to %i MiB", (limitMib, youngMib) => {
  const script = `
    const survivors = [];
    let largest = 0;
    for (let i = 0; i < 1_000_000; i++) {
      survivors[i % 100_000] = Array(30).fill(i);
      if (i % 1000 !== 0) continue;
      tune();
      largest = Math.max(largest, getHeapSpaceStatistics().find((each) => each.space_name === "new_space").space_size);
    }
    process.stdout.write(String(largest));`;
  expect(runWithGcTuner(limitMib, script) / MIB).toBe(youngMib);
});

test("the heap may grow by what 10,000 calls leave behind, and freely again once the calls have ended", () => {
  let [tune, usedBytes] = [undefined, 0];
  vi.mocked(getHeapSpaceStatistics).mockImplementation(() => [{ space_name: "old_space", space_used_size: usedBytes }]);
  const tuner = new GcTuner(65_536 * MIB, { after: (_, callback) => (tune = callback) });
  function flagAfter(calls, grownBytes) {
    for (let round = 0; round < 100; round++) {
      for (let i = 0; i < calls; i++) tuner.countCall();
      usedBytes += grownBytes;
      tune();
    }
    return vi.mocked(setFlagsFromString).mock.lastCall[0];
  }
  // 10 MB are 25% of 40 MB, and the percentage is rounded down to tens.
  expect(flagAfter(400, 400_000)).toBe("--heap-growing-percent=20");
  expect(flagAfter(0, 0)).toBe("--heap-growing-percent=0");
});

test("a small buffer that is kept pins a pool of only 8 KiB", () => {
  const script = `
    for (let i = 0; i < 100; i++) Buffer.allocUnsafe(1000);
    process.stdout.write(String(Buffer.allocUnsafe(10).buffer.byteLength));`;
  expect(runWithGcTuner(384, script)).toBeLessThan(9 * 1024);
});
