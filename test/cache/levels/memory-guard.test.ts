import { expect, test } from "vitest";
import { MemoryGuard } from "../../../src/cache/levels/memory-guard.js";
import { SliceScheduler } from "../../../src/runtime/async/slice-scheduler.js";
import { checkInvariants, openCache, putOf } from "../../support/cache.js";
import { range } from "../../support/sidecar.js";

const LIMIT = 10e6;

async function setUp() {
  const levels = [{ name: "soft", type: "soft", includeFilters: ["(description=soft*)"] }, { name: "memory" }];
  const opened = await openCache(levels, { scheduler: new SliceScheduler(() => () => false) });
  const { cache } = opened;
  const process = { otherBytes: 0, heapShare: 0 };
  const residentBytes = () => process.otherBytes + cache.levels.memoryBytes;
  const gauge = { read: () => ({ residentBytes: residentBytes(), heapShare: process.heapShare }) };
  const guard = new MemoryGuard(cache.levels, { ...opened, gauge, memoryLimitBytes: LIMIT });
  guard.start();
  const fill = (level: string, count: number) =>
    range(count).map((i) => cache.put(putOf(`cn=${i},o=${level}`, level.padEnd(880))).outcome);
  return {
    ...opened,
    process,
    guard,
    fill,
    residentBytes,
    counts: () => cache.levels.all.map((level) => level.entryCount),
  };
}

test("a soft level grows into what is free, and gives way to a memory level", async () => {
  const { fill, counts, residentBytes, cache } = await setUp();
  fill("soft", 10_000);
  expect(residentBytes() / LIMIT).toBeCloseTo(0.6);
  const [softAlone] = counts();
  fill("memory", 2000);
  expect([Math.round((softAlone - counts()[0]) / 100), counts()[1]]).toEqual([20, 2000]);
  checkInvariants(cache);
});

test("a soft entry never pushes out a memory level's", async () => {
  const { fill, counts, process, clock } = await setUp();
  fill("memory", 10_000);
  process.otherBytes += 5000;
  clock.advance(50);
  const before = counts();
  expect([fill("soft", 1), counts()]).toEqual([["no_room"], before]);
});

test("when the rest of the process grows, it sheds by itself, soft levels first", async () => {
  const { fill, counts, process, clock, residentBytes, warnings } = await setUp();
  fill("soft", 2000);
  fill("memory", 2000);
  process.otherBytes = 3e6;
  clock.advance(50);
  expect([counts()[0] < 1100, counts()[1], warnings]).toEqual([true, 2000, []]);
  process.otherBytes = 5e6;
  clock.advance(50);
  expect([counts()[0], residentBytes() <= 0.6 * LIMIT, warnings]).toEqual([
    0,
    true,
    [expect.stringMatching(/memory limit/)],
  ]);
});

test("a nearly full heap stops growth too", async () => {
  const { fill, counts, process, clock, guard } = await setUp();
  fill("memory", 2000);
  process.heapShare = 0.9;
  clock.advance(50);
  expect([counts()[1] < 2000, guard.hasRoom]).toEqual([true, false]);
});

test("HandleLowMemory takes half of a soft level, and a tenth of a memory level or all of a small one", async () => {
  const { fill, counts, guard, scheduler, cache } = await setUp();
  fill("soft", 1000);
  fill("memory", 1000);
  const { memoryBytes } = cache.levels;
  expect(scheduler.run(guard.shedShares())).toEqual({
    removedCount: 600,
    freedBytes: memoryBytes - cache.levels.memoryBytes,
  });
  await scheduler.run(guard.shedShares());
  expect(counts()).toEqual([250, 0]);
});

test.each([
  [256, 153.6],
  [500, 350],
  [1000, 800],
])("of a limit of %i MiB, the process may fill %d", async (limitMib, targetMib) => {
  const opened = await openCache();
  const { levels } = opened.cache;
  const gauge = { read: () => ({ residentBytes: levels.memoryBytes, heapShare: 0 }) };
  new MemoryGuard(levels, { ...opened, gauge, memoryLimitBytes: limitMib * 2 ** 20 }).start();
  expect(levels.allowanceBytes / 2 ** 20).toBeCloseTo(targetMib);
});
