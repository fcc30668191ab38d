import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { HEADER_BYTES } from "../../../../../src/cache/stores/disk/log/frame.js";
import { RecordLog } from "../../../../../src/cache/stores/disk/log/record-log.js";
import { SegmentWriter } from "../../../../../src/cache/stores/disk/log/segment-writer.js";
import { SEGMENT_BYTES } from "../../../../../src/cache/stores/disk/log/segments.js";
import { Seal } from "../../../../../src/cache/stores/disk/seal.js";
import { fileBytesOf } from "../../../../../src/cache/stores/disk/store-files.js";
import { scaled } from "../../../../support/seed.js";
import { eventually, range, tempDir } from "../../../../support/sidecar.js";

const owner = { run: "r", invalidateWithRetry: (invalidate) => invalidate() };
const noise = (seed: number, outputLength: number) =>
  createHash("shake128", { outputLength }).update(`${seed}`).digest();
const digestOf = (body?: Buffer) => body && createHash("md5").update(body).digest("hex");
const contentOf = (log: RecordLog) => new Map([...log.ids()].map((id) => [id, digestOf(log.get(id))]));
const segmentsIn = (directory: string) =>
  readdirSync(directory)
    .filter((name) => name.endsWith(".segment"))
    .map((name) => join(directory, name));

/** Creates a log, or reopens the one in this directory. */
async function open(existing?: string, bufferBytes = 16_384) {
  const directory = existing ?? tempDir();
  const seal = new Seal(directory, owner);
  const options = { directory, seal, bufferBytes, removeFiles: async () => {}, onFailure: vi.fn() };
  onTestFinished(() => void seal.break());
  const log = await (existing ? RecordLog.reopen(options, seal.reopen("r"), () => {}) : RecordLog.create(options));
  onTestFinished(() => log.discard());
  return { log, ...options };
}

/** The files as `kill -9` would leave them now. */
function copyOf(directory: string) {
  const copy = tempDir();
  for (const name of readdirSync(directory)) {
    try {
      copyFileSync(join(directory, name), join(copy, name));
    } catch (error) {
      // Another thread may be removing a dead segment.
      if (error.code !== "ENOENT") throw error;
    }
  }
  return copy;
}

test("reads, and restarts after a kill at any moment, find a state that is no older than the last settled one", async () => {
  const size = fc.constantFrom(1, 500, 4096, 9000, 300_000, SEGMENT_BYTES - HEADER_BYTES, 2.5 * SEGMENT_BYTES);
  const action = fc.constantFrom("add", "add", "replace", "delete", "delete", "turn", "turn", "settle", "kill");
  const steps = fc.array(fc.tuple(action, fc.nat(), size), { minLength: 60, maxLength: 60 });
  await fc.assert(
    fc.asyncProperty(steps, async (steps) => {
      let { log, directory } = await open();
      let model = new Map<number, string>();
      let allowed = [new Map(model)];
      for (const [action, pick, size] of steps) {
        const id = [...model.keys()][pick % model.size];
        if (action === "add" || action === "replace") {
          const body = noise(pick, size);
          const putId = log.put([body.subarray(0, 1), body.subarray(1)], action === "add" ? undefined : id);
          expect(action === "add" && model.has(putId)).toBe(false);
          model.set(putId, digestOf(body));
        } else if (action === "delete" && model.delete(id)) {
          log.delete(id);
        } else if (action === "turn") {
          await new Promise(setImmediate);
        } else if (action === "settle") {
          await log.settled();
          allowed = [];
        } else if (action === "kill") {
          const copy = copyOf(directory);
          await log.discard();
          ({ log, directory } = await open(copy));
          model = contentOf(log);
          expect(allowed).toContainEqual(model);
          allowed = [];
        }
        allowed.push(new Map(model));
        expect(contentOf(log)).toEqual(model);
      }
      await log.discard();
    }),
    { numRuns: scaled(8) },
  );
});

async function holding(sizes: number[]) {
  const opened = await open();
  const ids = sizes.map((size, i) => opened.log.put([noise(i, size)]));
  await opened.log.settled();
  return { ...opened, ids };
}

test("a stop keeps the log although a change is still waiting to be written", async () => {
  const { log, directory } = await open();
  const id = log.put([noise(0, 100)]);
  await Promise.all([log.settled(), log.close()]);
  expect((await open(copyOf(directory))).log.get(id)).toEqual(noise(0, 100));
});

test("a change that comes after the stop has begun is answered only once the log cannot be restored", async () => {
  const { log, ids, directory } = await holding([100]);
  const closing = log.close();
  log.delete(ids[0]);
  await log.settled();
  await expect(open(copyOf(directory))).rejects.toThrow(/seal is missing/);
  await closing;
  await expect(open(copyOf(directory))).rejects.toThrow(/seal is missing/);
});

test("a flipped bit in any byte is found at the start, and so is a log cut short anywhere", async () => {
  const { log, ids, directory } = await holding([5, 9]);
  log.delete(ids[1]);
  await log.settled();
  const bytes = readFileSync(segmentsIn(directory)[0]);
  expect(bytes).toHaveLength(3 * HEADER_BYTES + 14);
  for (const at of range(bytes.length)) {
    for (const damaged of [Buffer.from(bytes).fill(bytes[at] ^ (1 << (at % 8)), at, at + 1), bytes.subarray(0, at)]) {
      const copy = copyOf(directory);
      writeFileSync(segmentsIn(copy)[0], damaged);
      await expect(open(copy)).rejects.toThrow(/damaged/);
    }
  }
});

test("a segment in another's place is not believed, although its records are whole", async () => {
  const { log, ids, directory } = await holding(range(3).map(() => SEGMENT_BYTES - HEADER_BYTES));
  const [first, second] = segmentsIn(directory);
  copyFileSync(first, second);
  expect(ids.map((id) => log.get(id) !== undefined)).toEqual([true, false, true]);
  await expect(open(copyOf(directory))).rejects.toThrow(/damaged/);
});

test("what a kill left beyond a torn record does not follow the records of the next run", async () => {
  const { log, directory } = await holding([100]);
  const seal = readFileSync(join(directory, "SEAL"));
  for (const size of [100, 100, SEGMENT_BYTES]) log.put([noise(0, size)]);
  await log.settled();
  const torn = copyOf(directory);
  writeFileSync(join(torn, "SEAL"), seal);
  const [first] = segmentsIn(torn);
  writeFileSync(first, readFileSync(first).fill(0, 150, 200));

  const next = await open(torn);
  next.log.put([noise(9, 100)]);
  await next.log.settled();
  expect([(await open(copyOf(torn))).log.ids().length, segmentsIn(torn).length]).toEqual([2, 1]);
});

test("a kill at any write of a compaction loses nothing", async () => {
  const { log, ids, directory } = await holding(range(12).map(() => 500_000));
  for (const id of ids.slice(6)) log.delete(id);
  await log.settled();
  const expected = contentOf(log);
  const copies = [];
  const { write } = SegmentWriter.prototype;
  const spy = vi.spyOn(SegmentWriter.prototype, "write").mockImplementation(async function (...args) {
    await write.apply(this, args);
    copies.push(copyOf(directory));
  });
  await eventually(async () => expect(await fileBytesOf(directory)).toBeLessThan(4.5e6));
  spy.mockRestore();
  expect(copies.length).toBeGreaterThan(1);
  for (const copy of copies) expect(contentOf((await open(copy)).log)).toEqual(expected);
});

test.each([
  ["replaced", (log, id) => log.put([noise(9, 100)], id)],
  ["deleted", (log, id) => log.delete(id)],
  ["deleted, and its ID used again", (log, id) => [log.delete(id), log.put([noise(9, 100)])]],
])("compaction pauses between reading and copying a record, and does not bring back one %s", async (_, change) => {
  const { log, ids, directory } = await holding([100]);
  const move = log.moveOldestToEnd(Buffer.alloc);
  expect(move.next().done).toBe(false);
  change(log, ids[0]);
  const expected = contentOf(log);
  expect(move.next()).toEqual({ done: true, value: 0 });
  await log.settled();
  expect([contentOf(log), contentOf((await open(copyOf(directory))).log)]).toEqual([expected, expected]);
});

test("a damaged record that compaction must move fails the log, so that it is never restored without it", async () => {
  const { log, ids, directory, onFailure } = await holding([20_000, 2 * SEGMENT_BYTES]);
  truncateSync(segmentsIn(directory)[0], 10_000);
  log.delete(ids[1]);
  await eventually(() => expect(onFailure).toHaveBeenCalledWith(expect.stringMatching(/damaged/)));
  await expect(open(copyOf(directory))).rejects.toThrow(/seal is missing/);
});

test("the read cache holds as much as it is given, and sees what is added to a block", async () => {
  const { log, directory } = await open(undefined, 8192);
  const ids = [];
  for (const i of range(16)) {
    ids.push(log.put([noise(i, 1024 - HEADER_BYTES)]));
    await log.settled();
    expect(log.get(ids[i])).toEqual(noise(i, 1024 - HEADER_BYTES));
  }
  truncateSync(segmentsIn(directory)[0]);
  expect(ids.toReversed().filter((id) => log.get(id) !== undefined)).toEqual(ids.slice(8).reverse());
});

test.runIf(process.platform === "linux")(
  "a named pipe in a segment's place is a miss, and does not block",
  async () => {
    const { log, ids, directory } = await holding([100]);
    const [segment] = segmentsIn(directory);
    rmSync(segment);
    execFileSync("mkfifo", [segment]);
    expect([statSync(segment).isFIFO(), log.get(ids[0])]).toEqual([true, undefined]);
  },
);
