import { readdir, truncate } from "node:fs/promises";
import { join } from "node:path";
import { SliceScheduler, type Steps } from "../../../../runtime/async/slice-scheduler.js";
import { StoreError } from "../store-error.js";
import { isNotFound, isStoreFile, removeFile, SEAL_FILE } from "../store-files.js";
import { bodyOf, frameBytesOf, HEADER_BYTES, idOf, isIntact, type RecordId } from "./frame.js";
import { RecordIndex } from "./record-index.js";
import { scratchBuffer } from "./scratch-buffer.js";
import { SegmentReader } from "./segment-reader.js";
import { type Extent, SEGMENT_BYTES, segmentAt, segmentNamed, segmentPath } from "./segments.js";

/** Sees every record in the order of the log. An empty body is a deletion. The body is valid only during the call. */
export type RecordVisitor = (id: RecordId, body: Buffer) => void;

const READ_CACHE_BYTES = 64 * 1024;

/**
 * Reads the log that an earlier run left, and cuts off what a kill left half written. It throws unless the whole extent
 * is intact, because a gap could hide a deletion.
 */
export async function recoverLog(
  directory: string,
  { start, commit }: Extent,
  visit: RecordVisitor,
): Promise<{ index: RecordIndex; end: number }> {
  const index = new RecordIndex();
  const reader = new SegmentReader(directory, READ_CACHE_BYTES);
  let end: number;
  try {
    end = await new SliceScheduler().run(replay(reader, start, index, visit));
  } finally {
    reader.close();
  }
  if (end < commit) throw new StoreError("a record is damaged, or its last writes are missing");
  await trimFiles(directory, start, end);
  return { index, end };
}

/** Returns the position of the first frame that is missing or damaged. */
function* replay(reader: SegmentReader, start: number, index: RecordIndex, visit: RecordVisitor): Steps<number> {
  const header = Buffer.alloc(HEADER_BYTES);
  const allocate = scratchBuffer();
  for (let position = start; ; ) {
    const size = reader.read(header, position) ? frameBytesOf(header) : undefined;
    const frame = size === undefined ? undefined : allocate(size);
    if (frame === undefined || !reader.read(frame, position) || !isIntact(frame, position)) return position;
    if (frame.length === HEADER_BYTES) index.delete(idOf(frame));
    else index.set(idOf(frame), position, frame.length);
    visit(idOf(frame), bodyOf(frame));
    position += frame.length;
    yield;
  }
}

/** Whatever stayed beyond the end could later be read as the continuation of new records. */
async function trimFiles(directory: string, start: number, end: number): Promise<void> {
  for (const name of await readdir(directory)) {
    const segment = segmentNamed(name);
    const isNeeded = name === SEAL_FILE || (segment >= segmentAt(start) && segment <= segmentAt(end));
    if (isNeeded || !isStoreFile(name)) continue;
    if (!(await removeFile(join(directory, name)))) throw new StoreError(`${name} cannot be removed`);
  }
  await truncate(segmentPath(directory, segmentAt(end)), end % SEGMENT_BYTES).catch((error: unknown) => {
    if (!isNotFound(error)) throw error;
  });
}
