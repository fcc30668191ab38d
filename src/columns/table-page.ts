import { ABSENT, RankedBits } from "./ranked-bits.js";

export const PAGE_BITS = 14;
export const PAGE_ROWS: number = 1 << PAGE_BITS;

const CELL_BYTES = Int32Array.BYTES_PER_ELEMENT;
/** Adding a row to a packed page moves all the rows after it, so a page that keeps getting rows is unpacked. */
const MAX_INSERTIONS = 64;
/** The rows of a large page are counted from a sample. A prime, so that rows which stay in a regular pattern do not skew it. */
const SAMPLE_STRIDE = 31;
const LEAST_SAMPLED_ROWS = 2048;

/**
 * A full-size page of a table, which gives memory back as its rows are emptied. A row is empty if all its cells are zero.
 *
 * Once half of its rows are empty the page is *packed*: the others are moved to its front, in order, and the rest of its
 * memory goes back to the kernel. Rows keep their numbers, so whoever holds one notices nothing.
 */
export class TablePage {
  readonly cells: Int32Array;
  /** Resizable, since only such a buffer can give part of its memory back. */
  private readonly memory: ArrayBuffer;
  /** While the page is packed, the rows that have cells. */
  private kept: RankedBits | undefined;
  private erasuresUntilCount: number;
  /** Both since the page was last packed or unpacked. */
  private mostUsedRows = 0;
  private insertions = 0;

  constructor(private readonly width: number) {
    const byteLength = PAGE_ROWS * width * CELL_BYTES;
    this.memory = new ArrayBuffer(byteLength, { maxByteLength: byteLength });
    this.cells = new Int32Array(this.memory, 0, PAGE_ROWS * width);
    this.erasuresUntilCount = this.countInterval;
  }

  get isPacked(): boolean {
    return this.kept !== undefined;
  }

  /** The rows that take memory. */
  get heldRows(): number {
    return this.kept?.size ?? PAGE_ROWS;
  }

  get(row: number, place: number): number {
    const position = this.positionOf(row);
    return position === ABSENT ? 0 : (this.cells[position * this.width + place] as number);
  }

  set(row: number, place: number, value: number): void {
    const position = this.positionOf(row);
    if (position === ABSENT && value === 0) return;
    const cell = (position === ABSENT ? this.makeRoomFor(row) : position) * this.width + place;
    const isErasure = value === 0 && this.cells[cell] !== 0;
    this.cells[cell] = value;
    if (isErasure) this.noteErasure();
  }

  /** Hears that a cell has become zero. Returns whether that has led to packing the page. */
  noteErasure(): boolean {
    return --this.erasuresUntilCount === 0 && this.packIfShrunk();
  }

  /** Keeping an exact count would slow every write, so the rows are counted after each eighth of the cells is erased. */
  private get countInterval(): number {
    return Math.max(1, (this.heldRows * this.width) >>> 3);
  }

  private positionOf(row: number): number {
    return this.kept === undefined ? row : this.kept.rankOf(row);
  }

  private isUsed(position: number): boolean {
    const { cells, width } = this;
    for (let at = position * width, end = at + width; at < end; at++) if (cells[at] !== 0) return true;
    return false;
  }

  /** A page that is half empty but not shrinking is left alone, or it would be packed and unpacked over and over. */
  private packIfShrunk(): boolean {
    const { heldRows } = this;
    const stride = heldRows >= LEAST_SAMPLED_ROWS ? SAMPLE_STRIDE : 1;
    let usedRows = 0;
    for (let position = 0; position < heldRows; position += stride) if (this.isUsed(position)) usedRows += stride;
    const hasShrunk = usedRows <= heldRows / 2 && this.mostUsedRows - usedRows >= heldRows / 8;
    this.mostUsedRows = hasShrunk ? usedRows : Math.max(this.mostUsedRows, usedRows);
    if (hasShrunk) this.pack();
    this.erasuresUntilCount = this.countInterval;
    return hasShrunk;
  }

  private pack(): void {
    const { cells, width, memory } = this;
    let to = 0;
    this.kept ??= new RankedBits(PAGE_ROWS);
    this.kept.keepOnly((position) => {
      if (!this.isUsed(position)) return false;
      for (let place = 0; place < width; place++) cells[to++] = cells[position * width + place] as number;
      return true;
    });
    this.insertions = 0;
    // Shrinking returns the tail to the kernel. It grows back as zeros, which take no memory until they are written.
    memory.resize(to * CELL_BYTES);
    memory.resize(memory.maxByteLength);
  }

  /** Gives empty cells to a row that a packed page lacks, and returns their position. */
  private makeRoomFor(row: number): number {
    const { cells, width } = this;
    const kept = this.kept as RankedBits;
    if (++this.insertions > MAX_INSERTIONS) {
      this.unpack(kept);
      return row;
    }
    const end = kept.size * width;
    kept.add(row);
    const start = kept.rankOf(row) * width;
    cells.copyWithin(start + width, start, end);
    cells.fill(0, start, start + width);
    return start / width;
  }

  private unpack(kept: RankedBits): void {
    const { cells, width } = this;
    for (let row = PAGE_ROWS - 1; row >= 0; row--) {
      const position = kept.rankOf(row);
      for (let place = 0; place < width; place++)
        cells[row * width + place] = position === ABSENT ? 0 : (cells[position * width + place] as number);
    }
    this.kept = undefined;
  }
}
