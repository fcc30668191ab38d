import { randomBytes } from "node:crypto";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { RecordLog } from "../../../../src/cache/stores/disk/log/record-log.js";
import { SegmentWriter } from "../../../../src/cache/stores/disk/log/segment-writer.js";
import { DAMAGES } from "../../../history/disk-faults.js";
import { openCache, putOf } from "../../../support/cache.js";
import { range, tempDir } from "../../../support/sidecar.js";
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

test("a conversion that cannot be written leaves an empty level in service", async () => {
  const { dataDir } = await levelDbStore(["a"]);
  vi.spyOn(SegmentWriter.prototype, "write").mockRejectedValueOnce(new Error("no space left on device"));
  const { cache, warnings } = await openCache([disk], { dataDir });
  expect([cache.entryCount, warnings]).toEqual([0, [expect.stringMatching(/no space left/)]]);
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
