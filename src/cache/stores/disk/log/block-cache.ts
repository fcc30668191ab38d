import { piecesOf } from "./segments.js";

const BLOCK_BYTES = 4096;
const MAX_CACHE_BYTES = 2 ** 31;

/** Fills as much of `target` as the log has from this position on, and returns how much that is. */
type ReadAt = (target: Buffer, position: number) => number;

/** A direct-mapped read cache. A log only grows, so a block that it holds can be incomplete, but never outdated. */
export class BlockCache {
  /** The kernel supplies its pages only as they are used. */
  private readonly lines: Buffer;
  private readonly blockOfLine: Float64Array;
  private readonly filledBytes: Uint16Array;

  constructor(
    capacityBytes: number,
    private readonly readAt: ReadAt,
  ) {
    const lineCount = Math.max(1, Math.floor(Math.min(capacityBytes, MAX_CACHE_BYTES) / BLOCK_BYTES));
    this.lines = Buffer.allocUnsafeSlow(lineCount * BLOCK_BYTES);
    this.blockOfLine = new Float64Array(lineCount);
    this.filledBytes = new Uint16Array(lineCount);
  }

  /** Returns whether it could fill all of `target`. */
  read(target: Buffer, position: number): boolean {
    const { lines, blockOfLine, filledBytes } = this;
    for (const { unit: block, offset, length, skipped } of piecesOf(position, target.length, BLOCK_BYTES)) {
      const line = block % blockOfLine.length;
      const lineAt = line * BLOCK_BYTES;
      if (blockOfLine[line] !== block || (filledBytes[line] as number) < offset + length) {
        const bytes = this.readAt(lines.subarray(lineAt, lineAt + BLOCK_BYTES), block * BLOCK_BYTES);
        blockOfLine[line] = block;
        filledBytes[line] = bytes;
        if (bytes < offset + length) return false;
      }
      lines.copy(target, skipped, lineAt + offset, lineAt + offset + length);
    }
    return true;
  }
}
