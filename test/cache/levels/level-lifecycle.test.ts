import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { statsOf } from "../../../src/cache/stats.js";
import { checkInvariants, keyOf, MEMORY_LIMIT_BYTES, openCache, putOf } from "../../support/cache.js";
import { ManualScheduler } from "../../support/manual-time.js";
import { eventually, range, tempDir } from "../../support/sidecar.js";

test("a tighter limit keeps the entries that the old policy valued, and the counts go on", async () => {
  const { cache, swap, read } = await openCache([{ name: "m", policy: "lru" }]);
  for (const i of range(10)) cache.put(putOf(`o=${i}`));
  read("o=0");
  expect(await swap([{ name: "m", policy: "fifo", maxEntries: 3 }])).toEqual({ keptCount: 3, droppedCount: 7 });
  expect(range(10).filter((i) => cache.has(keyOf(`o=${i}`)))).toEqual([0, 8, 9]);
  expect(statsOf(cache).levels).toMatchObject([{ hits: 1, entryCount: 3, maxEntries: 3 }]);
  checkInvariants(cache);
});

test("new filters hold from the switch on, before the entries have moved", async () => {
  const scheduler = new ManualScheduler();
  const { cache, swap, read } = await openCache([{ name: "old" }], { scheduler });
  for (const i of range(10)) cache.put(putOf(`o=${i}`, i === 9 ? "secret" : "x"));
  const swapping = swap([{ name: "new", excludeFilters: ["(description=secret)"] }]);
  await new Promise(setImmediate);
  expect(cache.levels.retired[0]?.entryCount).toBeGreaterThan(5);
  expect([read("o=9"), cache.get(keyOf("o=8"))?.level]).toEqual([undefined, "new"]);
  expect(await scheduler.until(swapping)).toEqual({ keptCount: 9, droppedCount: 1 });
});

test("a new ttl applies to held entries, except those whose put chose their own", async () => {
  const { cache, clock, swap, read } = await openCache();
  cache.put(putOf("o=usual"));
  cache.put(putOf("o=own", "x", { ttlMs: 60_000 }));
  await swap([{ ttl: "1s" }]);
  clock.advance(1100);
  expect([cache.entryCount, read("o=own")]).toEqual([1, "x"]);
});

test("if one new level cannot open, the old configuration stays whole and nothing is left behind", async () => {
  const dataDir = tempDir();
  writeFileSync(join(dataDir, "blocked"), "");
  const { cache, swap } = await openCache([{ name: "old" }], { dataDir });
  cache.put(putOf("o=t"));
  await expect(
    swap([
      { name: "fine", type: "disk" },
      { name: "blocked", type: "disk" },
    ]),
  ).rejects.toThrow(/^levels\[1\]: .*a file is in the place/);
  expect([cache.get(keyOf("o=t"))?.level, readdirSync(join(dataDir, "fine"))]).toEqual(["old", []]);
});

test("a disk level that is taken out leaves no files, and comes back without its old entries", async () => {
  const disk = { name: "d", type: "disk", persistent: true };
  const { cache, swap, read, dataDir } = await openCache([disk]);
  cache.put(putOf("o=t"));
  expect(await swap([{ ...disk, disabled: true }])).toEqual({ keptCount: 0, droppedCount: 1 });
  expect(readdirSync(join(dataDir, "d"))).toEqual([]);
  await swap([disk]);
  expect(read("o=t")).toBeUndefined();
});

test("a disk level's read cache gets at most a quarter of the memory limit", async () => {
  const { cache } = await openCache(["1MiB", "100GiB"].map((bufferSize) => ({ type: "disk", bufferSize })));
  expect(cache.levels.all.map(({ store }) => store.options.bufferBytes)).toEqual([2 ** 20, MEMORY_LIMIT_BYTES / 4]);
});

test("a stop in the middle of a swap leaves a persistent level for the next run", async () => {
  const scheduler = new ManualScheduler();
  const disk = { name: "d", type: "disk", persistent: true };
  const { cache, swap, close, dataDir } = await openCache([disk], { scheduler });
  for (const i of range(10)) cache.put(putOf(`o=${i}`));
  const swapping = swap([{ ...disk, maxEntries: 100 }]).catch((error) => error.code);
  await eventually(() => expect(cache.levels.retired).toHaveLength(1));
  await close();
  const outcome = await scheduler.until(swapping);
  expect([(await openCache([disk], { dataDir })).cache.entryCount, outcome]).toEqual([10, "unavailable"]);
});

test.each(["before", "after"])("a swap begun just %s a stop leaves the data directory as it was", async (when) => {
  const disk = { name: "d", type: "disk", persistent: true };
  const { cache, swap, close, dataDir } = await openCache([disk]);
  cache.put(putOf("o=t"));
  if (when === "after") await close();
  const swapping = swap([{ ...disk, bufferSize: "1MiB" }]).catch((error) => error.code);
  await new Promise(setImmediate);
  await close();
  expect([await swapping, readdirSync(join(dataDir, "d"))]).toEqual(["unavailable", ["ditcache-1"]]);
  expect((await openCache([disk], { dataDir })).read("o=t")).toBe("x");
});
