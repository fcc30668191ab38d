import * as fs from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { afterEach, expect, test, vi } from "vitest";
import { SegmentReader } from "../../../../src/cache/stores/disk/log/segment-reader.js";
import { SegmentWriter } from "../../../../src/cache/stores/disk/log/segment-writer.js";
import * as storeFiles from "../../../../src/cache/stores/disk/store-files.js";
import { dnOf, openCache, putOf } from "../../../support/cache.js";
import { eventually, tempDir } from "../../../support/sidecar.js";

vi.mock("node:fs", { spy: true });
vi.mock("../../../../src/cache/stores/disk/store-files.js", { spy: true });
afterEach(() => {
  vi.resetAllMocks();
  vi.restoreAllMocks();
});

const disk = { name: "d", type: "disk", persistent: true };
const storesOf = (dataDir: string) => fs.readdirSync(join(dataDir, "d"));

/**
 * Simulates the kernel remounting a failing disk read-only. Unlike a file mode, that also stops writes to open files.
 */
function turnReadOnly() {
  const refuse = () => {
    throw Object.assign(new Error("read-only file system"), { code: "EROFS" });
  };
  vi.mocked(fs.unlinkSync).mockImplementation(refuse);
  vi.mocked(fs.ftruncateSync).mockImplementation(refuse);
  vi.mocked(storeFiles.removeStoreFiles).mockResolvedValue(false);
}

function failNextWrite() {
  vi.spyOn(SegmentWriter.prototype, "write").mockRejectedValueOnce(new Error("input/output error"));
}

async function holding(dn: string) {
  const opened = await openCache([disk]);
  opened.cache.put(putOf(dn));
  await opened.cache.settled();
  return opened;
}

async function readAfterKill(dataDir: string, dn: string) {
  const copy = tempDir();
  fs.cpSync(dataDir, copy, { recursive: true });
  return (await openCache([disk], { dataDir: copy })).read(dn);
}

test("a store that fails as it is restored holds changes back until it can be invalidated", async () => {
  const dataDir = await (await holding("o=t")).crashedCopy();
  vi.spyOn(SegmentReader.prototype, "read").mockImplementationOnce(() => {
    turnReadOnly();
    return false;
  });
  const { cache } = await openCache([disk], { dataDir });
  cache.remove(dnOf("o=t"));
  await expect(async () => cache.settled()).rejects.toMatchObject({ code: "unavailable" });
  vi.resetAllMocks();
  await cache.settled();
  expect(fs.existsSync(join(dataDir, "d", "ditcache-1", "SEAL"))).toBe(false);
});

test("a refused change is made safe once the disk is back, without waiting for another", async () => {
  const { cache, clock, dataDir } = await holding("o=t");
  turnReadOnly();
  failNextWrite();
  cache.remove(dnOf("o=t"));
  await expect(cache.settled()).rejects.toMatchObject({ code: "unavailable" });
  await eventually(() => expect(storeFiles.removeStoreFiles).toHaveBeenCalled());
  clock.advance(1000);
  vi.resetAllMocks();
  clock.advance(250);
  expect(await readAfterKill(dataDir, "o=t")).toBeUndefined();

  clock.advance(30_000);
  await eventually(() => expect(cache.put(putOf("o=new")).outcome).toBe("stored"));
  expect(storesOf(dataDir)).toHaveLength(1);
});

test("a store whose directory was away when a write failed is not restored when it is back", async () => {
  const { cache, dataDir } = await holding("o=t");
  const [here, away] = [join(dataDir, "d"), join(tempDir(), "d")];
  fs.renameSync(here, away);
  failNextWrite();
  cache.remove(dnOf("o=t"));
  await cache.settled();
  await eventually(() => expect(storeFiles.removeStoreFiles).toHaveResolved());
  fs.renameSync(away, here);
  expect(await readAfterKill(dataDir, "o=t")).toBeUndefined();
});

test("a level that was taken out while its disk was read-only can be put back", async () => {
  const { cache, swap, dataDir } = await holding("o=t");
  turnReadOnly();
  await expect(swap([{ name: "m" }])).rejects.toMatchObject({ code: "unavailable" });
  vi.resetAllMocks();
  await swap([disk]);
  expect([cache.put(putOf("o=new")).outcome, storesOf(dataDir).length]).toEqual(["stored", 1]);
});

test("discarding a failed store spares the new one that has taken its name", async () => {
  const opened = await holding("o=t");
  failNextWrite();
  opened.cache.remove(dnOf("o=t"));
  await eventually(() => expect(storesOf(opened.dataDir)).toEqual([]));
  await opened.swap([{ ...disk, bufferSize: "1MiB" }]);
  opened.cache.put(putOf("o=new"));
  expect((await openCache([disk], { dataDir: await opened.crashedCopy() })).read("o=new")).toBe("x");
});

test("a level that started on a full disk gets its share of the room that there is when it recovers", async () => {
  vi.mocked(storeFiles.availableBytesFor).mockResolvedValueOnce(0);
  vi.mocked(fs.fsyncSync).mockImplementationOnce(() => {
    throw new Error("no space left on device");
  });
  const { cache, clock } = await openCache([disk]);
  expect(cache.put(putOf("o=t")).outcome).toBe("no_room");
  clock.advance(30_000);
  await eventually(() => expect(cache.put(putOf("o=t")).outcome).toBe("stored"));
});

test("a level that stayed in service on a full disk grows when room is freed", async () => {
  vi.mocked(storeFiles.availableBytesFor).mockResolvedValueOnce(200);
  const { cache, clock, read } = await holding("o=t");
  const large = putOf("o=large", "x".repeat(200));
  expect(cache.put(large).outcome).toBe("no_room");
  clock.advance(30_000);
  await eventually(() => expect(cache.put(large).outcome).toBe("stored"));
  expect(read("o=t")).toBe("x");
});

test("a run that cannot be recorded syncs its removal of the previous run's ID, so a power cut cannot undo it", async () => {
  const dataDir = await (await holding("o=t")).crashedCopy();
  vi.spyOn(ClassicLevel.prototype, "open").mockRejectedValue(new Error("input/output error"));
  vi.clearAllMocks();
  await openCache([disk], { dataDir });
  expect(fs.existsSync(join(dataDir, ".ditcache", "run"))).toBe(false);
  expect(fs.fsyncSync).toHaveBeenCalledAfter(vi.mocked(fs.unlinkSync));
});
