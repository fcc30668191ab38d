import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { LogWriter } from "../log/log-writer.js";
import { SegmentWriter } from "../log/segment-writer.js";
import { type Extent, newLogPosition, SEGMENT_NAME, segmentAt } from "../log/segments.js";
import { removeFile } from "../store-files.js";
import { recordsOfLevelDb } from "./level-db-records.js";

/**
 * Copies a store of format 1 into a log in the same directory, and returns the log's extent. The store keeps format 1
 * until the caller writes that extent into the seal, so after a kill the next start simply copies it again.
 */
export async function copyToLog(directory: string, acknowledgedCommit: number): Promise<Extent> {
  await removeSegments(directory);
  try {
    return await writeLog(directory, acknowledgedCommit);
  } catch (error) {
    // The unfinished copy may be what fills the disk.
    await removeSegments(directory);
    throw error;
  }
}

async function removeSegments(directory: string): Promise<void> {
  for (const name of await readdir(directory)) if (SEGMENT_NAME.test(name)) await removeFile(join(directory, name));
}

async function writeLog(directory: string, acknowledgedCommit: number): Promise<Extent> {
  const start = newLogPosition();
  const failures: unknown[] = [];
  const writer = new LogWriter(new SegmentWriter(directory, segmentAt(start), segmentAt(start), true), start, {
    start: (): number => start,
    onCommit(): void {},
    onRemoval(): void {},
    onFailure: (error: unknown): void => void failures.push(error),
  });
  try {
    let id = 0;
    for await (const body of recordsOfLevelDb(directory, acknowledgedCommit)) {
      if (failures.length > 0) break;
      writer.append(++id, body);
      await writer.roomToWrite();
    }
    await writer.sync();
  } finally {
    await writer.close();
  }
  if (failures.length > 0) throw failures[0];
  return { start, commit: writer.buffer.end };
}
