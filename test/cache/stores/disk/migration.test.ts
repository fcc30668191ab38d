import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { open as openFile } from "node:fs/promises";
import { constants } from "node:os";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { LevelLifecycle } from "../../../../src/cache/levels/level-lifecycle.js";
import { DataDirectory } from "../../../../src/cache/stores/disk/data-directory.js";
import { DiskStore } from "../../../../src/cache/stores/disk/disk-store.js";
import { RecordLog } from "../../../../src/cache/stores/disk/log/record-log.js";
import { SegmentWriter } from "../../../../src/cache/stores/disk/log/segment-writer.js";
import { StartError } from "../../../../src/runtime/start-error.js";
import { DAMAGES } from "../../../history/disk-faults.js";
import { openCache, putOf } from "../../../support/cache.js";
import { eventually, range, tempDir } from "../../../support/sidecar.js";
import { levelDbStore } from "./level-db-store.js";

afterEach(() => void vi.restoreAllMocks());

const disk = { name: "d", type: "disk", persistent: true };
const textsOf = (count: number) => range(count).map(() => randomBytes(7500).toString("base64"));
const filesIn = (dataDir: string) => readdirSync(join(dataDir, "d", "ditcache-1"));

function copyOf(dataDir: string) {
  const copy = tempDir();
  cpSync(dataDir, copy, { recursive: true });
  return copy;
}

test("a kill at any step of the conversion from format 1 loses nothing, and leaves no file behind", async () => {
  const texts = textsOf(300);
  const { dataDir } = await levelDbStore(texts);
  const copies = [];
  for (const [object, method] of [
    [SegmentWriter.prototype, "write"],
    [SegmentWriter.prototype, "close"],
    [RecordLog, "reopen"],
  ]) {
    const original = object[method];
    vi.spyOn(object, method).mockImplementation(function (...args) {
      copies.push(copyOf(dataDir));
      return original.apply(this, args);
    });
  }
  const first = await openCache([disk], { dataDir });
  vi.restoreAllMocks();
  expect(copies.length).toBeGreaterThan(4);

  for (const copy of [...copies.slice(0, 3), ...copies.slice(-3), await first.crashedCopy()]) {
    const { read, warnings } = await openCache([disk], { dataDir: copy });
    expect([warnings, range(300).filter((i) => read(`o=${i}`) !== texts[i])]).toEqual([[], []]);
    expect(filesIn(copy).map((name) => name.split(".").at(-1))).toEqual(["segment", "segment", "segment", "SEAL"]);
  }
});

test("a level that is full to the byte in format 1 keeps every entry", async () => {
  const { dataDir } = await levelDbStore(["a", "b"]);
  const maxSize = `${2 * (37 + putOf("o=0", "a").encoded.length)}`;
  expect((await openCache([{ ...disk, maxSize }], { dataDir })).cache.entryCount).toBe(2);
});

/** As Node.js reports it. It has no name or text for EDQUOT. */
const systemError = (name: string) =>
  Object.assign(new Error("Unknown system error"), { errno: -constants.errno[name], syscall: "write" });
const levelDbError = () =>
  new Error("Database failed to open", { cause: new Error("IO error: 000012.ldb: No space left on device") });

function failSecondWrite(error: Error) {
  const { write } = SegmentWriter.prototype;
  vi.spyOn(SegmentWriter.prototype, "write").mockImplementationOnce(write).mockRejectedValueOnce(error);
}

const SHORTAGES = {
  "the copy": () => failSecondWrite(systemError("ENOSPC")),
  "the copy within a quota": () => failSecondWrite(systemError("EDQUOT")),
  "the data directory's lock": () => vi.spyOn(ClassicLevel.prototype, "open").mockRejectedValue(levelDbError()),
  async "the run's ID"() {
    const anyFile = await openFile(import.meta.filename);
    await anyFile.close();
    vi.spyOn(Object.getPrototypeOf(anyFile), "writeFile").mockRejectedValue(systemError("ENOSPC"));
  },
  "LevelDB to open the store"() {
    const { open } = ClassicLevel.prototype;
    vi.spyOn(ClassicLevel.prototype, "open").mockImplementation(function (...args) {
      return this.location.endsWith("lock") ? open.apply(this, args) : Promise.reject(levelDbError());
    });
  },
};

/** Starts and stops as the sidecar does, and returns the error of the start. */
async function refusedStart(dataDir: string, levels = [disk]) {
  const start = vi.spyOn(LevelLifecycle.prototype, "start");
  const error = await openCache(levels, { dataDir }).catch((thrown) => thrown);
  await start.mock.contexts[0].close();
  vi.restoreAllMocks();
  expect(error).toBeInstanceOf(StartError);
  return error;
}

test.each(Object.keys(SHORTAGES))("without room for %s, the start is refused and nothing is lost", async (kind) => {
  const texts = textsOf(120);
  const { dataDir, store } = await levelDbStore(texts);
  for (const _ of range(2)) {
    await SHORTAGES[kind]();
    expect((await refusedStart(dataDir)).message).toContain(`Free some space, or remove ${store}`);
    expect(filesIn(dataDir).join()).not.toMatch(/segment/);
    // The older release can still open it, and the machine may be restarted to enlarge its disk.
    expect(readFileSync(join(store, "SEAL"), "utf8")).toMatch(/"format":1,.*"boot":null/);
  }
  const { read, warnings } = await openCache([disk], { dataDir });
  expect([warnings, range(120).filter((i) => read(`o=${i}`) !== texts[i])]).toEqual([[], []]);
});

test("a refused start costs no other level its store, even one that was slow to open", async () => {
  const { dataDir } = await levelDbStore(["a"]);
  cpSync(join(dataDir, "d"), join(dataDir, "slow"), { recursive: true });
  const close = vi.spyOn(DiskStore.prototype, "close");
  const { checkLevel } = DataDirectory.prototype;
  vi.spyOn(DataDirectory.prototype, "checkLevel").mockImplementation(async function (level) {
    if (level === "slow") await eventually(() => expect(close).toHaveBeenCalled());
    return checkLevel.call(this, level);
  });
  vi.spyOn(SegmentWriter.prototype, "write").mockRejectedValueOnce(systemError("ENOSPC"));
  const slow = { ...disk, name: "slow" };
  await refusedStart(dataDir, [disk, slow]);
  expect((await openCache([slow], { dataDir: copyOf(dataDir) })).read("o=0")).toBe("a");
});

test("a store that was not converted is never restored after a run without it", async () => {
  const { dataDir, store } = await levelDbStore(["a"]);
  vi.spyOn(SegmentWriter.prototype, "write").mockRejectedValueOnce(systemError("ENOSPC"));
  await refusedStart(dataDir);
  const aside = join(tempDir(), "aside");
  renameSync(store, aside);
  await (await openCache([{ name: "other" }], { dataDir })).close();
  renameSync(aside, store);
  const { cache, warnings } = await openCache([disk], { dataDir });
  expect([cache.entryCount, warnings]).toEqual([0, [expect.stringMatching(/missed the changes/)]]);
});

test("a conversion on a disk that fails leaves an empty level in service", async () => {
  const { dataDir } = await levelDbStore(["a"]);
  vi.spyOn(SegmentWriter.prototype, "write").mockRejectedValueOnce(new Error("input/output error"));
  const { cache, warnings } = await openCache([disk], { dataDir });
  expect([cache.entryCount, warnings]).toEqual([0, [expect.stringMatching(/output error/)]]);
  expect([cache.put(putOf("o=new")).outcome, filesIn(dataDir).length]).toEqual(["stored", 2]);
});

test.each([
  ["has forgotten a deletion", /not those that/, (level, other) => level.put(...other)],
  ["has lost a record", /not those that/, (level) => level.del("e0000000000001")],
  ["has lost its last writes", /last writes are missing/, (level) => level.clear()],
  ["has a damaged record", /checksum is wrong/, (level, other) => level.put("e0000000000001", other[1])],
])("a store of format 1 that %s is not converted", async (_, cause, damage) => {
  const { dataDir, store } = await levelDbStore(["a"]);
  const [level, larger] = [store, (await levelDbStore(["a", "b"])).store].map(
    (directory) => new ClassicLevel(directory, { valueEncoding: "buffer" }),
  );
  await damage(level, (await larger.iterator().all()).at(-1));
  await Promise.all([level.close(), larger.close()]);
  const { cache, warnings } = await openCache([disk], { dataDir });
  expect([cache.entryCount, warnings]).toEqual([0, [expect.stringMatching(cause)]]);
});

test("no damage to a file of format 1 gives a part of its entries, or keeps the level from starting", async () => {
  const original = join(import.meta.dirname, "format-1-tables");
  const { entryCount } = (await openCache([disk], { dataDir: copyOf(original) })).cache;
  const names = filesIn(original);
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...names),
      fc.constantFrom(...Object.values(DAMAGES)),
      fc.nat(),
      async (name, damage, where) => {
        const dataDir = copyOf(original);
        damage(join(dataDir, "d", "ditcache-1", name), (below) => where % below);
        const { cache, warnings, close } = await openCache([disk], { dataDir });
        expect(cache.entryCount).toBe(warnings.length === 0 ? entryCount : 0);
        expect(cache.put(putOf("o=new")).outcome).toBe("stored");
        await close();
      },
    ),
    { numRuns: 40 },
  );
});
