import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { crc32c } from "./crc32c.js";
import { decompressSnappy } from "./snappy.js";

// The layout is that of LevelDB's doc/table_format.md.
const TABLE_NAME = /^\d+\.(ldb|sst)$/;
const FOOTER_BYTES = 48;
const CHECKSUM_MASK = 0xa282ead8;
const SNAPPY = 1;
/** A table holds at most a write buffer (4 MiB), a batch (1 MiB) and an entry (16 MiB). */
const MAX_TABLE_BYTES = 32 * 2 ** 20;

/**
 * The tables in a store that are damaged or half written.
 *
 * Each block of a table has a checksum, but classic-level cannot make LevelDB look at it, and one
 * wrong bit in a key then fails an assertion, which ends the process.
 */
export async function damagedTablesIn(store: string): Promise<string[]> {
  const damaged: string[] = [];
  for (const name of await readdir(store)) {
    const path = join(store, name);
    if (!TABLE_NAME.test(name)) continue;
    await readTable(path)
      .then(checkTable)
      .catch(() => damaged.push(path));
  }
  return damaged;
}

async function readTable(path: string): Promise<Buffer> {
  const found = await stat(path);
  if (!found.isFile() || found.size > MAX_TABLE_BYTES) throw new Error("it cannot be a table");
  return readFile(path);
}

/** Throws if any block is damaged. The footer points to two index blocks, which point to all the other blocks. */
function checkTable(table: Buffer): void {
  const footer = new BinaryReader(table.subarray(-FOOTER_BYTES));
  for (const index of [checkedBlock(table, footer), checkedBlock(table, footer)]) {
    const stored = index.subarray(0, -1);
    const content = index.at(-1) === SNAPPY ? decompressSnappy(stored) : stored;
    const restartCount = content.readUInt32LE(content.length - 4);
    const entries = new BinaryReader(content.subarray(0, -4 * (restartCount + 1)));
    while (entries.pos < entries.len) {
      const [, keyBytes] = [entries.uint32(), entries.uint32(), entries.uint32()];
      entries.pos += keyBytes;
      checkedBlock(table, entries);
    }
  }
}

/**
 * Reads a block's offset and size from `handle`, and verifies its checksum. The last byte of the result is the block's
 * compression type.
 */
function checkedBlock(table: Buffer, handle: BinaryReader): Buffer {
  const start = Number(handle.uint64());
  const end = start + Number(handle.uint64()) + 1;
  const block = table.subarray(start, end);
  const crc = crc32c(block);
  const masked = (((crc >>> 15) | (crc << 17)) + CHECKSUM_MASK) >>> 0;
  if (table.readUInt32LE(end) !== masked) throw new Error("a block's checksum is wrong");
  return block;
}
