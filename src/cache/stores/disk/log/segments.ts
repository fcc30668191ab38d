import { randomInt } from "node:crypto";
import { sep } from "node:path";

// A log is one sequence of bytes, cut into files of equal size. A position is an offset in that sequence.

export const SEGMENT_BYTES: number = 2 ** 20;
export const SEGMENT_NAME: RegExp = /^[0-9a-f]{9}\.segment$/;

/** The part of a log that a restart needs. Both positions are at the boundaries of records. */
export interface Extent {
  /** Every record before this is dead. */
  readonly start: number;
  /** Everything before this has been written, and may have been acknowledged to a caller. */
  readonly commit: number;
}

/** The part of a range that lies in one segment or block. */
export interface Piece {
  /** The number of the segment or block. */
  readonly unit: number;
  readonly offset: number;
  readonly length: number;
  /** How much of the range comes before it. */
  readonly skipped: number;
}

/** Random, so that a file of another store neither has a name of this one nor passes its checksums. */
export function newLogPosition(): number {
  return randomInt(2 ** 24) * SEGMENT_BYTES;
}

export function segmentAt(position: number): number {
  return Math.floor(position / SEGMENT_BYTES);
}

export function segmentPath(directory: string, segment: number): string {
  return `${directory}${sep}${segment.toString(16).padStart(9, "0")}.segment`;
}

/** NaN for a file that is not a segment. */
export function segmentNamed(name: string): number {
  return SEGMENT_NAME.test(name) ? Number.parseInt(name, 16) : Number.NaN;
}

export function piecesOf(position: number, totalLength: number, unitBytes: number): Piece[] {
  const pieces: Piece[] = [];
  for (let skipped = 0; skipped < totalLength; ) {
    const unit = Math.floor((position + skipped) / unitBytes);
    const offset = position + skipped - unit * unitBytes;
    const length = Math.min(totalLength - skipped, unitBytes - offset);
    pieces.push({ unit, offset, length, skipped });
    skipped += length;
  }
  return pieces;
}
