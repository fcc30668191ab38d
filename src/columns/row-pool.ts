import { IntColumn, type Row } from "./column.js";

/**
 * Hands out rows and takes them back. It always gives the lowest free row, so that after a table has shrunk, new rows
 * fill its first pages and leave the others packed.
 */
export class RowPool {
  size = 0;
  /** The most rows that were in use at once. */
  private peak = 0;
  private free: BitTree | undefined;

  take(): Row {
    if (this.size++ === this.peak || this.free === undefined) return ++this.peak;
    const row = this.free.lowest();
    this.free.delete(row);
    return row;
  }

  release(row: Row): void {
    this.size--;
    this.free ??= new BitTree();
    this.free.add(row);
  }
}

/** A set of numbers, one bit each, that finds its lowest without a scan. */
class BitTree {
  private readonly words = new IntColumn();
  /** Which of the words after the first are not zero. */
  private usedWords: BitTree | undefined;

  /** The set must not be empty. */
  lowest(): number {
    const index = this.words.get(0) === 0 ? (this.usedWords as BitTree).lowest() : 0;
    const word = this.words.get(index);
    return 32 * index + 31 - Math.clz32(word & -word);
  }

  add(number: number): void {
    const index = number >>> 5;
    const word = this.words.get(index);
    this.words.set(index, word | (1 << (number & 31)));
    if (index === 0 || word !== 0) return;
    this.usedWords ??= new BitTree();
    this.usedWords.add(index);
  }

  delete(number: number): void {
    const index = number >>> 5;
    const word = this.words.get(index) & ~(1 << (number & 31));
    this.words.set(index, word);
    if (index > 0 && word === 0) this.usedWords?.delete(index);
  }
}
