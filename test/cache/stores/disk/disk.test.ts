import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { crc32 } from "node:zlib";
import { ClassicLevel } from "classic-level";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { DiskStore } from "../../../../src/cache/stores/disk/disk-store.js";
import { Compactor } from "../../../../src/cache/stores/disk/log/compactor.js";
import { SegmentWriter } from "../../../../src/cache/stores/disk/log/segment-writer.js";
import { DAMAGES } from "../../../history/disk-faults.js";
import { dnOf, keyOf, openCache, putOf, refOf } from "../../../support/cache.js";
import { ManualClock, ManualScheduler } from "../../../support/manual-time.js";
import { eventually, range, tempDir } from "../../../support/sidecar.js";

const disk = { name: "d", type: "disk", persistent: true };
const storeIn = (dataDir: string) => join(dataDir, "d", "ditcache-1");
const filesOf = (directory: string) => readdirSync(directory).map((name) => join(directory, name));
const lastSegmentIn = (dataDir: string) => filesOf(storeIn(dataDir)).findLast((file) => file.endsWith(".segment"));
const contentOf = (directory: string) => filesOf(directory).map((file) => [file, readFileSync(file)]);

/** A store that holds o=kept, and once held o=removed. */
async function usedStore() {
  const opened = await openCache([disk]);
  opened.cache.put(putOf("o=kept"));
  opened.cache.put(putOf("o=removed"));
  await opened.cache.settled();
  const beforeRemoval = await opened.crashedCopy();
  opened.cache.remove(dnOf("o=removed"));
  return { ...opened, beforeRemoval, crashed: await opened.crashedCopy() };
}

async function expectEmptyStart(dataDir: string, cause: RegExp) {
  const { cache, warnings } = await openCache([disk], { dataDir });
  expect([cache.entryCount, warnings]).toEqual([0, [expect.stringMatching(cause)]]);
  expect(cache.put(putOf("o=new")).outcome).toBe("stored");
}

function editSeal(dataDir: string, changes: object) {
  const path = join(storeIn(dataDir), "SEAL");
  const text = JSON.stringify({ ...JSON.parse(readFileSync(path, "utf8").slice(0, -9)), ...changes });
  writeFileSync(path, `${text}${crc32(text).toString(16).padStart(8, "0")}\n`);
}

test("a restart keeps IDs, expiry times and generations", async () => {
  const before = await openCache([{ ...disk, ttl: "10s" }]);
  await before.backends.initialize("b", "1");
  before.cache.put(putOf("o=short", "x", { ref: refOf(1) }));
  before.cache.put(putOf("o=long", "x", { ref: refOf(2 ** 40), ttlMs: 60_000 }));
  const clock = new ManualClock(before.clock.now() + 9999);
  const { cache, backends, read } = await openCache([{ ...disk, ttl: "10s" }], {
    clock,
    dataDir: await before.crashedCopy(),
  });
  expect([await backends.initialize("b", "1"), read("o=short"), cache.keyOf(refOf(2 ** 40))]).toEqual([
    0,
    "x",
    keyOf("o=long"),
  ]);
  clock.advance(1);
  expect(read("o=short")).toBeUndefined();
  clock.advance(49_999);
  expect([read("o=long"), await backends.initialize("b", "2")]).toEqual(["x", 1]);
});

test("a restore applies the filters and limits now in force, and what it dropped stays dropped", async () => {
  const before = await openCache([disk]);
  for (const [i, description] of ["old", "hot", "secret", "a", "b"].entries())
    before.cache.put(putOf(`o=${i}`, description));
  const levels = [
    { name: "hot", includeFilters: ["(description=hot)"] },
    { ...disk, maxEntries: 2, excludeFilters: ["(description=secret)"] },
  ];
  const tighter = await openCache(levels, { dataDir: await before.crashedCopy() });
  expect(range(5).map((i) => tighter.cache.peek(keyOf(`o=${i}`))?.level)).toEqual([
    undefined,
    "hot",
    undefined,
    "d",
    "d",
  ]);
  const again = await openCache([disk], { dataDir: await tighter.crashedCopy() });
  expect(range(5).map((i) => again.read(`o=${i}`))).toEqual([undefined, undefined, undefined, "a", "b"]);
});

test.each([{ base: dnOf("o=t") }, { backendId: "b" }])(
  "a kill halfway through a clear brings nothing back",
  async (scope) => {
    const scheduler = new ManualScheduler();
    const before = await openCache([disk], { scheduler });
    for (const i of range(10)) before.cache.put(putOf(`cn=${i},o=t`, "old", { ref: refOf(i) }));
    before.cache.put(putOf("o=outside"));
    void before.cache.clear(scope);
    before.cache.put(putOf("cn=5,o=t", "new", { ref: refOf(5) }));
    expect(before.cache.entryCount).toBeGreaterThan(5);
    const { cache, read } = await openCache([disk], { dataDir: await before.crashedCopy() });
    expect([cache.entryCount, read("cn=5,o=t"), read("o=outside")]).toEqual([2, "new", "x"]);
  },
);

test("an entry that compaction has moved past an unfinished clear is still cleared after a kill", async () => {
  const before = await openCache([disk], { scheduler: new ManualScheduler() });
  for (const i of range(10)) before.cache.put(putOf(`cn=${i},o=t`));
  before.cache.put(putOf("o=large", "x".repeat(3_000_000)));
  void before.cache.clear({ base: dnOf("o=t") });
  before.cache.remove(dnOf("o=large"));
  await before.cache.settled();
  await eventually(() => expect(filesOf(storeIn(before.dataDir))).toHaveLength(2));
  expect(before.cache.entryCount).toBeGreaterThan(5);
  expect((await openCache([disk], { dataDir: await before.crashedCopy() })).cache.entryCount).toBe(0);
});

test("a restart keeps the last text of each note, and none that was deleted", async () => {
  const before = await openCache([disk]);
  for (const name of ["kept", "replaced", "deleted"]) before.cache.notes.set(name, "old");
  before.cache.notes.set("replaced", "new");
  before.cache.notes.set("deleted", undefined);
  const { cache, crashedCopy } = await openCache([disk], { dataDir: await before.crashedCopy() });
  expect(Object.fromEntries(cache.notes.takeRestored())).toEqual({ kept: "old", replaced: "new" });
  cache.notes.set("kept", undefined);
  const after = await openCache([disk], { dataDir: await crashedCopy() });
  expect([...after.cache.notes.takeRestored().keys()]).toEqual(["replaced"]);
});

test("a note or bookmark too large for a record is forgotten, and costs the store nothing else", async () => {
  const before = await openCache([disk]);
  before.cache.put(putOf("o=kept"));
  for (const text of ["old", "x".repeat(32 * 2 ** 20)]) {
    before.cache.notes.set("large", text);
    before.backends.setBookmark("profile", text);
  }
  before.backends.setBookmark("profile", "new");
  const { cache, backends, read } = await openCache([disk], { dataDir: await before.crashedCopy() });
  expect([read("o=kept"), cache.notes.takeRestored().size, backends.bookmarkOf("profile")]).toEqual(["x", 0, "new"]);
});

test.each([{ type: "memory" }, { compact: true }, { type: "disk" }])(
  "entries that are restored into a level with %j keep their own bytes",
  async (first) => {
    const before = await openCache([disk]);
    const texts = range(40).map((i) => `${i}`.repeat(i < 3 ? 300_000 : 100));
    for (const i of range(40)) before.cache.put(putOf(`o=${i}`, texts[i]));
    const { read } = await openCache([first, disk], { dataDir: await before.crashedCopy() });
    expect(range(40).filter((i) => read(`o=${i}`) !== texts[i])).toEqual([]);
  },
);

test("a killed run's store that was not persistent is removed, even if it never held an entry", async () => {
  const dataDir = await (await openCache([{ ...disk, persistent: false }])).crashedCopy();
  await openCache([{ name: "other" }], { dataDir });
  expect(readdirSync(join(dataDir, "d"))).toEqual([]);
});

test("a removal waits for the eviction that took its entry first", async () => {
  const before = await openCache([{ ...disk, maxEntries: 1 }]);
  before.cache.put(putOf("o=evicted"));
  await before.cache.settled();
  before.cache.put(putOf("o=other"));
  expect(before.cache.remove(dnOf("o=evicted"))).toBe(false);
  expect((await openCache([disk], { dataDir: await before.crashedCopy() })).read("o=evicted")).toBeUndefined();
});

test.each([
  ["absent", [{ name: "other" }]],
  ["disabled", [{ ...disk, disabled: true }, { name: "other" }]],
  ["not persistent", [{ ...disk, persistent: false }]],
])("a store whose level was %s for a run is not restored, even if its files are put back", async (_, levels) => {
  const { crashed } = await usedStore();
  const saved = tempDir();
  cpSync(storeIn(crashed), saved, { recursive: true });
  await (await openCache(levels, { dataDir: crashed })).close();
  expect(existsSync(storeIn(crashed))).toBe(false);
  cpSync(saved, storeIn(crashed), { recursive: true });
  await expectEmptyStart(crashed, /missed the changes/);
});

test("a run that cannot look into the data directory does not confirm that its changes will survive a restart", async () => {
  const { crashed } = await usedStore();
  const aside = join(tempDir(), "aside");
  renameSync(crashed, aside);
  // Unlike a file mode, a loop of links keeps out root too.
  symlinkSync(crashed, crashed);
  const { cache } = await openCache([disk], { dataDir: crashed });
  cache.remove(dnOf("o=kept"));
  await expect(async () => cache.settled()).rejects.toMatchObject({ code: "unavailable" });

  rmSync(crashed);
  renameSync(aside, crashed);
  await cache.settled();
  await expectEmptyStart(crashed, /missed the changes/);
});

test("a store that has lost its last writes is not restored", async () => {
  const { crashed, beforeRemoval } = await usedStore();
  cpSync(join(storeIn(crashed), "SEAL"), join(storeIn(beforeRemoval), "SEAL"));
  await expectEmptyStart(beforeRemoval, /last writes are missing/);
});

test("a restored write must not be lost afterwards, even if it was not acknowledged before the kill", async () => {
  const { crashed, beforeRemoval } = await usedStore();
  cpSync(join(storeIn(beforeRemoval), "SEAL"), join(storeIn(crashed), "SEAL"));
  const { cache } = await openCache([disk], { dataDir: crashed });
  expect([cache.entryCount, cache.remove(dnOf("o=removed"))]).toEqual([1, false]);
  await cache.settled();
  for (const file of ["d/ditcache-1/SEAL", ".ditcache/run"]) cpSync(join(crashed, file), join(beforeRemoval, file));
  await expectEmptyStart(beforeRemoval, /last writes are missing/);
});

test("a store that was inaccessible during a run that could not take the lock is not restored", async () => {
  const { crashed } = await usedStore();
  const [here, away] = [join(crashed, "d"), join(tempDir(), "d")];
  renameSync(here, away);
  const open = vi.spyOn(ClassicLevel.prototype, "open").mockRejectedValue(new Error("input/output error"));
  const { cache, close } = await openCache([disk], { dataDir: crashed });
  cache.remove(dnOf("o=kept"));
  await cache.settled();
  await close();
  open.mockRestore();
  renameSync(away, here);
  await expectEmptyStart(crashed, /missed the changes/);
});

test("a store that has lost a deletion from the middle of its log is not restored", async () => {
  const { cache, beforeRemoval, crashed, crashedCopy } = await usedStore();
  cache.put(putOf("o=later"));
  const damaged = await crashedCopy();
  const [from, to] = [beforeRemoval, crashed].map((dataDir) => statSync(lastSegmentIn(dataDir)).size);
  const bytes = readFileSync(lastSegmentIn(damaged));
  writeFileSync(lastSegmentIn(damaged), Buffer.concat([bytes.subarray(0, from), bytes.subarray(to)]));
  // Padding keeps the file as long as the seal says.
  appendFileSync(lastSegmentIn(damaged), bytes.subarray(from, to));
  await expectEmptyStart(damaged, /a record is damaged/);
});

test("after the machine went down, only a store that was closed is restored", async () => {
  const { crashed, dataDir, close } = await usedStore();
  editSeal(crashed, { boot: "an earlier one" });
  await expectEmptyStart(crashed, /machine went down/);
  await close();
  expect(readFileSync(join(storeIn(dataDir), "SEAL"), "utf8")).toContain('"boot":null');
  expect((await openCache([disk], { dataDir })).read("o=kept")).toBe("x");
});

test("no damage to any file gives a wrong or removed entry, or keeps the level from starting", async () => {
  const before = await openCache([disk]);
  const padding = (i: number) => `${i}`.repeat(2000);
  for (const i of range(1200)) before.cache.put(putOf(`o=${i}`, i % 3 === 0 ? "old" : padding(i)));
  await before.close();
  const second = await openCache([disk], { dataDir: before.dataDir });
  for (const i of range(1200)) if (i % 3 === 0) second.cache.remove(dnOf(`o=${i}`));
  const original = await second.crashedCopy();

  await fc.assert(
    fc.asyncProperty(fc.nat(), fc.constantFrom(...Object.values(DAMAGES)), fc.nat(), async (which, damage, where) => {
      const dataDir = tempDir();
      cpSync(original, dataDir, { recursive: true });
      const files = [
        ...filesOf(storeIn(dataDir)),
        ...filesOf(join(dataDir, ".ditcache/lock")),
        join(dataDir, ".ditcache/run"),
      ];
      damage(files[which % files.length], (below) => where % below);

      const { cache, read, warnings, close } = await openCache([disk], { dataDir });
      const isRestored = warnings.length === 0;
      expect(
        range(1200).filter((i) => read(`o=${i}`) !== (isRestored && i % 3 !== 0 ? padding(i) : undefined)),
      ).toEqual([]);
      expect(cache.put(putOf("o=new")).outcome).toBe("stored");
      await close();
    }),
    { numRuns: 60 },
  );
});

test("a record that a kill left half written costs nothing", async () => {
  const { crashed } = await usedStore();
  appendFileSync(lastSegmentIn(crashed), readFileSync(lastSegmentIn(crashed)).subarray(0, 20));
  const { read, warnings } = await openCache([disk], { dataDir: crashed });
  expect([read("o=kept"), warnings]).toEqual(["x", []]);
});

test.each(["run", "lock/CURRENT"])(
  "a directory in the place of %s does not keep the level out of service",
  async (file) => {
    const { crashed } = await usedStore();
    DAMAGES["replaced by a directory"](join(crashed, ".ditcache", file));
    const { cache } = await openCache([disk], { dataDir: crashed });
    expect(cache.put(putOf("o=new")).outcome).toBe("stored");
    await cache.settled();
  },
);

test("a record that is damaged while the level runs is a miss", async () => {
  const { cache, read, warnings, dataDir } = await usedStore();
  const segment = lastSegmentIn(dataDir);
  writeFileSync(segment, readFileSync(segment, "latin1").replace("description", "Description"), "latin1");
  expect([read("o=kept"), cache.entryCount, warnings]).toEqual([undefined, 0, [expect.stringMatching(/damaged/)]]);
});

test("a failed write costs the level its entries until it recovers, and brings nothing back", async () => {
  const opened = await usedStore();
  const { cache, clock, read } = opened;
  await opened.backends.initialize("b", "1");
  await cache.settled();
  const write = vi.spyOn(SegmentWriter.prototype, "write").mockRejectedValueOnce(new Error("No space left on device"));
  cache.remove(dnOf("o=kept"));
  await cache.settled();
  write.mockRestore();
  expect([existsSync(join(storeIn(opened.dataDir), "SEAL")), cache.put(putOf("o=new")).outcome]).toEqual([
    false,
    "no_room",
  ]);

  await eventually(() => expect(existsSync(storeIn(opened.dataDir))).toBe(false));
  clock.advance(30_000);
  await eventually(() => expect(cache.put(putOf("o=new", "x", { ref: refOf(1) })).outcome).toBe("stored"));
  const after = await openCache([disk], { dataDir: await opened.crashedCopy() });
  expect([
    read("o=kept"),
    after.read("o=kept"),
    await after.backends.initialize("b", "1"),
    after.read("o=new"),
  ]).toEqual([undefined, undefined, 0, "x"]);
});

test("a store from a newer format is refused and left untouched", async () => {
  const { crashed } = await usedStore();
  editSeal(crashed, { format: 3 });
  const before = contentOf(storeIn(crashed));
  const { cache, warnings, close } = await openCache([disk], { dataDir: crashed });
  expect([cache.put(putOf("o=t")).outcome, warnings]).toEqual([
    "no_room",
    [expect.stringMatching(/format 3, from a newer/)],
  ]);
  await close();
  const { swap } = await openCache([{ name: "other" }], { dataDir: crashed });
  await expect(swap([disk])).rejects.toThrow(/newer/);
  expect(contentOf(storeIn(crashed))).toEqual(before);
});

test("it deletes only what it made", async () => {
  const { crashed } = await usedStore();
  const mine = [join(crashed, "LOG"), join(crashed, "d", "000001.log"), join(storeIn(crashed), "notes.txt")];
  for (const file of mine) writeFileSync(file, "mine");
  await openCache([{ name: "other" }], { dataDir: crashed });
  expect([mine.map(existsSync), readdirSync(storeIn(crashed))]).toEqual([[true, true, true], ["notes.txt"]]);
});

test.each(["logs/ditcache-1/0.log", "logs/ditcache-1/LOG", "d/ditcache-7/20240101.log", "d.saved/ditcache-1/CURRENT"])(
  "%s is no part of a store, and stays",
  async (name) => {
    const { crashed } = await usedStore();
    const file = join(crashed, name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, "mine");
    const { read } = await openCache([disk], { dataDir: crashed });
    expect([existsSync(file), read("o=kept")]).toEqual([true, "x"]);
  },
);

test.each(["file", "link"])("a %s with a store's name is passed over", async (kind) => {
  const [dataDir, elsewhere] = [tempDir(), tempDir()];
  mkdirSync(join(dataDir, "d"));
  writeFileSync(join(elsewhere, "LOG"), "mine");
  if (kind === "link") symlinkSync(elsewhere, storeIn(dataDir));
  else writeFileSync(storeIn(dataDir), "mine");
  const { cache, close } = await openCache([{ ...disk, persistent: false }], { dataDir });
  expect(cache.put(putOf("o=t")).outcome).toBe("stored");
  await close();
  expect([readdirSync(join(dataDir, "d")), readdirSync(elsewhere)]).toEqual([["ditcache-1"], ["LOG"]]);
});

test("two stores of one level that open at once each get a directory", async () => {
  const { cache } = await openCache([disk]);
  const stores = range(2).map(() => new DiskStore(cache.levels.all[0].store.options));
  await Promise.all(stores.map((store) => store.openEmpty()));
  expect(new Set(stores.map(({ directory }) => directory)).size).toBe(2);
  await Promise.all(stores.map((store) => store.discard()));
});

test("space comes back after evictions and after a clear", async () => {
  const { cache, dataDir } = await openCache([{ ...disk, maxSize: "8MB" }]);
  const usedBytes = () => filesOf(storeIn(dataDir)).reduce((sum, file) => sum + statSync(file).size, 0);
  for (const i of range(5000)) {
    cache.put(putOf(`cn=${i},o=t`, randomBytes(7500).toString("base64")));
    await cache.levels.roomToWrite();
  }
  await eventually(() => expect(usedBytes()).toBeLessThan(20e6));
  await cache.clear({ base: dnOf("") });
  await eventually(() => expect(usedBytes()).toBeLessThan(2e6));
});

test.each(["older", "newer"])("space comes back after a run that ended before freeing its %s entries", async (age) => {
  const before = await openCache([disk]);
  const compact = vi.spyOn(Compactor.prototype, "startIfDue").mockReturnValue();
  if (age === "newer") before.cache.put(putOf("o=kept"));
  for (const i of range(1000)) before.cache.put(putOf(`cn=${i},o=t`, randomBytes(7500).toString("base64")));
  if (age === "older") before.cache.put(putOf("o=kept"));
  await before.cache.clear({ base: dnOf("o=t") });
  await before.close();
  compact.mockRestore();
  const { read, dataDir } = await openCache([disk], { dataDir: before.dataDir });
  const usedBytes = () => filesOf(storeIn(dataDir)).reduce((sum, file) => sum + statSync(file).size, 0);
  await eventually(() => expect(usedBytes()).toBeLessThan(2e6));
  expect(read("o=kept")).toBe("x");
});
