import { IntColumn, type Row, Table } from "./column.js";
import { PagePool } from "./page-pool.js";
import { Slab } from "./slab.js";

/** A chunk starts with the row that owns it, so that it can be moved. */
const OWNER_BYTES = 4;

/** Sixteen sizes for each doubling, so rounding up wastes 3% on average. */
function chunkBytesFor(length: number): number {
  const needed = OWNER_BYTES + length;
  const step = Math.max(8, 1 << Math.max(0, 27 - Math.clz32(needed)));
  return (needed + step - 1) & -step;
}

/**
 * A byte string for each row, outside the JavaScript heap.
 *
 * Strings of similar length share a slab. Deleting one moves the slab's top chunk into the gap, so memory never
 * fragments, and is released as the content shrinks.
 */
export class BytesColumn {
  static readonly COLUMNS: number = 3;

  private readonly pool = new PagePool();
  private readonly slabs = new Map<number, Slab>();
  private readonly pages: IntColumn;
  private readonly offsets: IntColumn;
  private readonly lengths: IntColumn;

  constructor(table: Table = new Table(BytesColumn.COLUMNS)) {
    this.pages = new IntColumn(table);
    this.offsets = new IntColumn(table);
    this.lengths = new IntColumn(table);
  }

  /** The memory that a string of this length takes, beside its cells in the table. */
  static bytesFor(length: number): number {
    return chunkBytesFor(length);
  }

  get allocatedBytes(): number {
    return this.pool.bytes;
  }

  lengthOf(row: Row): number {
    return this.lengths.get(row);
  }

  /** A view of the row's bytes, not a copy. It is valid only until this column next changes. */
  view(row: Row): Uint8Array {
    return new Uint8Array(this.pool.memoryOf(this.pages.get(row)), this.offsets.get(row), this.lengths.get(row));
  }

  /** The row must be empty, and `bytes` must not be a view of this column. */
  add(row: Row, bytes: Uint8Array): void {
    this.allocate(row, bytes.length);
    this.pageOf(row).set(bytes, this.offsets.get(row));
  }

  /** As `add`, for a part of an ASCII string. */
  addAscii(row: Row, text: string, start: number, end: number): void {
    this.allocate(row, end - start);
    const page = this.pageOf(row);
    const shift = this.offsets.get(row) - start;
    for (let i = start; i < end; i++) page[shift + i] = text.charCodeAt(i);
  }

  asciiOf(row: Row): string {
    return Buffer.from(this.view(row)).toString("latin1");
  }

  equalsAscii(row: Row, text: string, start: number, end: number): boolean {
    if (this.lengths.get(row) !== end - start) return false;
    const page = this.pageOf(row);
    const shift = this.offsets.get(row) - start;
    for (let i = start; i < end; i++) if (page[shift + i] !== text.charCodeAt(i)) return false;
    return true;
  }

  delete(row: Row): void {
    const chunkBytes = chunkBytesFor(this.lengths.get(row));
    const slab = this.slabOf(chunkBytes);
    const topPage = this.pool.get(slab.topPage);
    const topRow = readOwner(topPage, slab.topOffset);
    if (topRow !== row) {
      const offset = this.offsets.get(row);
      const top = new Uint8Array(this.pool.memoryOf(slab.topPage), slab.topOffset, chunkBytes);
      this.pageOf(row).set(top, offset - OWNER_BYTES);
      this.pages.set(topRow, this.pages.get(row));
      this.offsets.set(topRow, offset);
    }
    slab.pop();
    this.pages.set(row, 0);
    this.offsets.set(row, 0);
    this.lengths.set(row, 0);
  }

  private allocate(row: Row, length: number): void {
    const slab = this.slabOf(chunkBytesFor(length));
    slab.push();
    writeOwner(this.pool.get(slab.topPage), slab.topOffset, row);
    this.pages.set(row, slab.topPage);
    this.offsets.set(row, slab.topOffset + OWNER_BYTES);
    this.lengths.set(row, length);
  }

  private pageOf(row: Row): Uint8Array {
    return this.pool.get(this.pages.get(row));
  }

  private slabOf(chunkBytes: number): Slab {
    let slab = this.slabs.get(chunkBytes);
    if (slab === undefined) {
      slab = new Slab(chunkBytes, this.pool);
      this.slabs.set(chunkBytes, slab);
    }
    return slab;
  }
}

function readOwner(page: Uint8Array, chunk: number): Row {
  let row = 0;
  for (let i = 0; i < OWNER_BYTES; i++) row |= (page[chunk + i] as number) << (8 * i);
  return row;
}

function writeOwner(page: Uint8Array, chunk: number, row: Row): void {
  for (let i = 0; i < OWNER_BYTES; i++) page[chunk + i] = row >>> (8 * i);
}
