import { closeSync, constants, openSync, readSync } from "node:fs";
import { BlockCache } from "./block-cache.js";
import { piecesOf, SEGMENT_BYTES, segmentPath } from "./segments.js";

const MAX_OPEN_FILES = 256;
/** A longer read would push many blocks out of the cache, and would need a system call for each. */
const MAX_CACHED_READ_BYTES = 8192;
/** Without the second flag, a named pipe in a segment's place would block the process. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;

/**
 * Reads a log's files synchronously. It copies from them and never maps them, because touching the mapped page of a
 * truncated file ends the process.
 */
export class SegmentReader {
  /** The descriptor of each open segment, in the order of opening. */
  private readonly files = new Map<number, number>();
  private readonly cache: BlockCache;

  constructor(
    private readonly directory: string,
    cacheBytes: number,
  ) {
    this.cache = new BlockCache(cacheBytes, (target, position) => this.readUncached(target, position));
  }

  /** Returns whether it could fill all of `target`. It never throws. */
  read(target: Buffer, position: number): boolean {
    if (target.length <= MAX_CACHED_READ_BYTES) return this.cache.read(target, position);
    return this.readUncached(target, position) === target.length;
  }

  /** An open file keeps its space after it is removed. */
  closeSegment(segment: number): void {
    const file = this.files.get(segment);
    this.files.delete(segment);
    try {
      if (file !== undefined) closeSync(file);
    } catch {
      // The descriptor is released all the same.
    }
  }

  close(): void {
    for (const segment of this.files.keys()) this.closeSegment(segment);
  }

  private readUncached(target: Buffer, position: number): number {
    for (const { unit: segment, offset, length, skipped } of piecesOf(position, target.length, SEGMENT_BYTES)) {
      try {
        const bytes = readSync(this.files.get(segment) ?? this.open(segment), target, skipped, length, offset);
        if (bytes < length) return skipped + bytes;
      } catch {
        return skipped;
      }
    }
    return target.length;
  }

  private open(segment: number): number {
    if (this.files.size === MAX_OPEN_FILES) this.closeSegment(this.files.keys().next().value as number);
    const file = openSync(segmentPath(this.directory, segment), OPEN_FLAGS);
    this.files.set(segment, file);
    return file;
  }
}
