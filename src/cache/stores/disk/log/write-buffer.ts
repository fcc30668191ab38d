import { PagePool } from "../../../../columns/page-pool.js";
import { piecesOf, SEGMENT_BYTES, segmentAt } from "./segments.js";

/** Steady writing reuses its pages, which is faster than having the kernel supply new ones. */
const MAX_SPARE_PAGES = 2;

export interface UnwrittenBytes {
  readonly segment: number;
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/**
 * The end of a log, until it is in the files. It has a page for each segment. Pages go straight back to the kernel,
 * whereas malloc would keep the copies of large entries.
 */
export class WriteBuffer {
  /** The position of the first byte that it holds. */
  start: number;
  private readonly pool = new PagePool();
  private readonly pageOfSegment = new Map<number, number>();
  private readonly sparePages: number[] = [];

  constructor(public end: number) {
    this.start = end;
  }

  append(bytes: Uint8Array): void {
    for (const { unit, offset, length, skipped } of piecesOf(this.end, bytes.length, SEGMENT_BYTES))
      this.pageOf(unit).set(length === bytes.length ? bytes : bytes.subarray(skipped, skipped + length), offset);
    this.end += bytes.length;
  }

  read(target: Buffer, position: number): void {
    for (const { unit, offset, length, skipped } of piecesOf(position, target.length, SEGMENT_BYTES))
      target.set(this.pageOf(unit).subarray(offset, offset + length), skipped);
  }

  /** All that it holds now. The bytes are valid until they are released. */
  content(): UnwrittenBytes[] {
    return piecesOf(this.start, this.end - this.start, SEGMENT_BYTES).map(({ unit, offset, length }) => ({
      segment: unit,
      offset,
      bytes: this.pageOf(unit).subarray(offset, offset + length),
    }));
  }

  releaseUntil(position: number): void {
    this.start = position;
    for (const [segment, page] of this.pageOfSegment) {
      if (segment >= segmentAt(position)) break;
      this.pageOfSegment.delete(segment);
      if (this.sparePages.length < MAX_SPARE_PAGES) this.sparePages.push(page);
      else this.pool.free(page);
    }
  }

  /** Frees all its memory. It must not be used afterwards. */
  free(): void {
    for (const page of [...this.pageOfSegment.values(), ...this.sparePages.splice(0)]) this.pool.free(page);
    this.pageOfSegment.clear();
  }

  private pageOf(segment: number): Uint8Array {
    let page = this.pageOfSegment.get(segment);
    if (page === undefined) {
      page = this.sparePages.pop() ?? this.pool.allocate(SEGMENT_BYTES);
      this.pageOfSegment.set(segment, page);
    }
    return this.pool.get(page);
  }
}
