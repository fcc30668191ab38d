import { RankedBits } from "./ranked-bits.js";

export const PAGE_BITS = 14;
export const PAGE_ROWS: number = 1 << PAGE_BITS;

const CELL_BYTES = Int32Array.BYTES_PER_ELEMENT;
/** Adding a row to a packed page moves all the rows after it, so a page that keeps getting rows is unpacked. */
const MAX_INSERTIONS = 64;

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
  private usedRows = 0;
  /** Both since the page was last packed or unpacked. */
  private mostUsedRows = 0;
  private insertions = 0;

  constructor(
    private readonly width: number,
    firstCells: Int32Array | undefined,
  ) {
    const byteLength = PAGE_ROWS * width * CELL_BYTES;
    this.memory = new ArrayBuffer(byteLength, { maxByteLength: byteLength });
    this.cells = new Int32Array(this.memory, 0, PAGE_ROWS * width);
    if (firstCells === undefined) return;
    this.cells.set(firstCells);
    for (let start = 0; start < firstCells.length; start += width) if (!this.isEmpty(start)) this.usedRows++;
    this.mostUsedRows = this.usedRows;
  }

  get isPacked(): boolean {
    return this.kept !== undefined;
  }

  /** The rows that take memory. */
  get heldRows(): number {
    return this.kept?.size ?? PAGE_ROWS;
  }

  get(row: number, place: number): number {
    return this.kept?.has(row) === false ? 0 : (this.cells[this.startOf(row) + place] as number);
  }

  set(row: number, place: number, value: number): void {
    if (this.kept?.has(row) === false) {
      if (value === 0) return;
      if (++this.insertions > MAX_INSERTIONS) this.unpack(this.kept);
      else this.insert(this.kept, row);
    }
    const start = this.startOf(row);
    if (value !== 0) {
      if (this.isEmpty(start)) this.mostUsedRows = Math.max(this.mostUsedRows, ++this.usedRows);
      this.cells[start + place] = value;
    } else if (this.cells[start + place] !== 0) {
      this.cells[start + place] = 0;
      if (this.isEmpty(start)) this.countEmptiedRow();
    }
  }

  private startOf(row: number): number {
    return (this.kept?.rankOf(row) ?? row) * this.width;
  }

  private isEmpty(start: number): boolean {
    const { cells, width } = this;
    for (let at = start; at < start + width; at++) if (cells[at] !== 0) return false;
    return true;
  }

  /** A page must have shrunk to be packed. One that is merely half empty would be packed and unpacked over and over. */
  private countEmptiedRow(): void {
    const { heldRows } = this;
    this.usedRows--;
    if (this.usedRows <= heldRows / 2 && this.mostUsedRows - this.usedRows >= heldRows / 8) this.pack();
  }

  private pack(): void {
    const { cells, width, memory } = this;
    let [from, to] = [0, 0];
    this.kept = new RankedBits(PAGE_ROWS, (row) => {
      if (this.kept?.has(row) === false) return false;
      const isUsed = !this.isEmpty(from);
      if (isUsed) for (let place = 0; place < width; place++) cells[to++] = cells[from + place] as number;
      from += width;
      return isUsed;
    });
    this.mostUsedRows = this.usedRows;
    this.insertions = 0;
    // Shrinking returns the tail to the kernel. It grows back as zeros, which take no memory until they are written.
    memory.resize(to * CELL_BYTES);
    memory.resize(memory.maxByteLength);
  }

  private unpack(kept: RankedBits): void {
    const { cells, width } = this;
    for (let row = PAGE_ROWS - 1, from = kept.size * width; row >= 0; row--) {
      const isKept = kept.has(row);
      for (let place = width - 1; place >= 0; place--)
        cells[row * width + place] = isKept ? (cells[--from] as number) : 0;
    }
    this.kept = undefined;
    this.mostUsedRows = this.usedRows;
  }

  private insert(kept: RankedBits, row: number): void {
    const { cells, width } = this;
    const start = this.startOf(row);
    cells.copyWithin(start + width, start, kept.size * width);
    cells.fill(0, start, start + width);
    kept.add(row);
  }
}
