import { createHash } from "node:crypto";
import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ClassicLevel } from "classic-level";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { crc32c } from "../../../../src/cache/stores/disk/format-1/crc32c.js";
import { decompressSnappy } from "../../../../src/cache/stores/disk/format-1/snappy.js";
import { damagedTablesIn } from "../../../../src/cache/stores/disk/format-1/table-check.js";
import { range, tempDir } from "../../../support/sidecar.js";

vi.mock("node:fs/promises", { spy: true });

const noise = (seed: number, outputLength: number) =>
  createHash("shake128", { outputLength }).update(`${seed}`).digest();

async function storeOf(values: Buffer[], options = {}) {
  const directory = tempDir();
  const level = new ClassicLevel(directory, { valueEncoding: "buffer", ...options });
  await level.batch(values.map((value, i) => ({ type: "put", key: `e${`${i}`.padStart(13, "0")}`, value })));
  await level.compactRange("a", "z");
  await level.close();
  return directory;
}

test("CRC-32C gives the values of RFC 3720, and the usual check value", () => {
  const inputs = [Buffer.alloc(32), Buffer.alloc(32, 255), Buffer.from(range(32)), Buffer.from("123456789")];
  expect(inputs.map(crc32c)).toEqual([0x8a9136aa, 0x62a8ab43, 0x46dd794e, 0xe3069283]);
});

test("each kind of Snappy element is read", () => {
  const literals = [0x04, 97, 98, 0xf0, 0, 99];
  const copies = [0x05, 3, 0x06, 8, 0, 0x03, 1, 0, 0, 0];
  expect(decompressSnappy(Buffer.of(11, ...literals, ...copies)).toString()).toBe("abcabcababb");
});

test("tables that LevelDB wrote are sound, whatever their values' sizes and compression", async () => {
  const shapes = fc.tuple(fc.integer({ min: 1, max: 600 }), fc.constantFrom(0, 100, 5000, 20_000), fc.boolean());
  await fc.assert(
    fc.asyncProperty(shapes, async ([count, size, isNoise]) => {
      const store = await storeOf(range(count).map((i) => (isNoise ? noise(i, size + i) : Buffer.alloc(size + i, i))));
      expect(readdirSync(store).join()).toMatch(/\.ldb/);
      expect(await damagedTablesIn(store)).toEqual([]);
    }),
    { numRuns: 15 },
  );
});

test("a flipped bit in any byte of any block is found, and so is a table cut short", async () => {
  const store = await storeOf(
    range(4).map((i) => (i % 2 ? noise(i, 1030) : Buffer.alloc(1030))),
    { blockSize: 1024 },
  );
  const table = join(
    store,
    readdirSync(store).find((name) => name.endsWith(".ldb")),
  );
  const bytes = readFileSync(table);
  const missed = [];
  for (const at of range(bytes.length - 48)) {
    writeFileSync(table, Buffer.from(bytes).fill(bytes[at] ^ (1 << (at % 8)), at, at + 1), { flag: "r+" });
    if ((await damagedTablesIn(store)).length === 0) missed.push(at);
  }
  expect(missed).toEqual([]);
  for (const length of [0, 47, bytes.length - 48]) {
    writeFileSync(table, bytes.subarray(0, length));
    expect(await damagedTablesIn(store)).toEqual([table]);
  }
});

test("a table with the largest entry after a full write buffer is sound", async () => {
  const store = await storeOf([noise(1, 5 * 2 ** 20), noise(2, 16 * 2 ** 20 + 300)]);
  expect(await damagedTablesIn(store)).toEqual([]);
});

test("a file too large to be a table is not read into memory", async () => {
  const table = join(tempDir(), "000009.ldb");
  writeFileSync(table, "");
  truncateSync(table, 100 * 2 ** 20);
  expect(await damagedTablesIn(dirname(table))).toEqual([table]);
  expect(readFile).not.toHaveBeenCalledWith(table);
});
