import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { ClassicLevel } from "classic-level";
import { putOf } from "../../../support/cache.js";
import { tempDir } from "../../../support/sidecar.js";

function recordOf(key: string, content: Buffer) {
  const value = Buffer.concat([Buffer.alloc(4), content]);
  value.writeUInt32LE(crc32(content, crc32(key)));
  return { type: "put", key, value };
}

const jsonRecord = (key: string, content: unknown) => recordOf(key, Buffer.from(JSON.stringify(content)));

/** A data directory of format 1 in which the level "d" has the entries o=0, o=1 and so on, in tables. */
export async function levelDbStore(descriptions: string[]) {
  const dataDir = tempDir();
  const store = join(dataDir, "d", "ditcache-1");
  mkdirSync(store, { recursive: true });
  for (const file of [".ditcache/run", "d/ditcache-1/SEAL"])
    cpSync(join(import.meta.dirname, "format-1", file), join(dataDir, file));

  const fields = Buffer.alloc(19);
  fields.writeDoubleLE(Infinity, 1);
  const records = descriptions.map((text, i) =>
    recordOf(`e${(i + 1).toString(16).padStart(13, "0")}`, Buffer.concat([fields, putOf(`o=${i}`, text).encoded])),
  );
  const checksumSum = records.reduce((sum, { value }) => (sum + value.readInt32LE(0)) | 0, 0);
  const level = new ClassicLevel(store, { valueEncoding: "buffer" });
  await level.batch([...records, jsonRecord("c", { number: 1000, recordCount: records.length, checksumSum })]);
  await level.compactRange("a", "z");
  await level.close();
  return { dataDir, store };
}
