import { basename } from "node:path";
import { crc32 } from "node:zlib";
import { ClassicLevel } from "classic-level";
import { causeOf } from "../../../../runtime/system-cause.js";
import { entryBodyFrom, metadataBody } from "../records.js";
import { StoreError } from "../store-error.js";
import { removeFile } from "../store-files.js";
import { damagedTablesIn } from "./table-check.js";

const CHECKSUM_BYTES = 4;
const COMMIT_KEY = "c";
/** The least that LevelDB accepts. It maps each table that it has open into memory. */
const MAX_OPEN_FILES = 74;

/** Totals over all other records. Damage can make LevelDB lose a deletion, which no record's checksum would reveal. */
interface Commit {
  readonly number: number;
  readonly recordCount: number;
  readonly checksumSum: number;
}

/**
 * Reads a store of format 1, and yields each record as a body of format 2. If the store cannot be trusted it throws,
 * which may be only after the last record.
 */
export async function* recordsOfLevelDb(
  directory: string,
  acknowledgedCommit: number,
): AsyncGenerator<Uint8Array[], void> {
  const level = await openChecked(directory);
  let last: Commit = { number: 0, recordCount: 0, checksumSum: 0 };
  let [recordCount, checksumSum] = [0, 0];
  try {
    for await (const [key, value] of level.iterator({ highWaterMarkBytes: 256 * 1024 })) {
      const content = value.subarray(CHECKSUM_BYTES);
      if (content.length === 0 || value.readUInt32LE(0) !== crc32(content, crc32(key)))
        throw new StoreError("a record's checksum is wrong");
      if (key === COMMIT_KEY) {
        last = JSON.parse(content.toString());
      } else {
        recordCount++;
        checksumSum = (checksumSum + value.readInt32LE(0)) | 0;
        yield converted(key, content);
      }
    }
  } finally {
    await level.close();
  }
  if (last.number < acknowledgedCommit) throw new StoreError("its last writes are missing");
  if (last.recordCount !== recordCount || last.checksumSum !== checksumSum)
    throw new StoreError("its records are not those that were written");
}

async function openChecked(directory: string): Promise<ClassicLevel<string, Buffer>> {
  // A kill leaves half-written tables that LevelDB does not need. If it needs one of these, it refuses to open.
  const damaged = await damagedTablesIn(directory);
  for (const table of damaged) {
    if (!(await removeFile(table))) throw new StoreError("a damaged table cannot be removed");
  }
  // Construct the database only after the check, because classic-level starts to open it at once.
  const options = { createIfMissing: false, valueEncoding: "buffer", maxOpenFiles: MAX_OPEN_FILES };
  const level = new ClassicLevel<string, Buffer>(directory, options);
  await level.open().catch((error: unknown) => {
    const names = damaged.map((table) => basename(table)).join(", ");
    throw names === "" ? error : new StoreError(`damaged tables: ${names}; without them: ${causeOf(error)}`);
  });
  return level;
}

function converted(key: string, content: Buffer): Uint8Array[] {
  const [prefix, name] = [key[0], key.slice(1)];
  if (prefix === "e") return entryBodyFrom(Number.parseInt(name, 16), content.readUInt8(0), content.subarray(1));
  const json = JSON.parse(content.toString());
  if (prefix === "x") return metadataBody({ kind: "clear", number: Number.parseInt(name, 16), ...json });
  return metadataBody({ kind: "generation", name, text: json });
}
