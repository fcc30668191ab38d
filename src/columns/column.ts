import { PAGE_BITS, PAGE_ROWS, TablePage } from "./table-page.js";

/**
 * A row is a small positive integer that stands for a record whose fields are spread over columns.
 * A million records then cost the garbage collector nothing, and the size of each is known exactly.
 */
export type Row = number;

/** No row. Unset cells read as zero, so every link starts out as NONE. */
export const NONE: Row = 0;

const IN_PAGE = PAGE_ROWS - 1;
const PACKED = null;

type DirectCells = (Int32Array | typeof PACKED | undefined)[];

/**
 * Stores the cells of a row next to each other, so that reading them costs one CPU cache miss, not one per column.
 *
 * It grows by pages, so growing never copies much. To give a row's memory back, set all its cells to zero.
 */
export class Table {
  /** The cells of each page that is not packed. Columns read and write them without a call. */
  readonly directCells: DirectCells = [];
  private readonly fullPages: (TablePage | undefined)[] = [];
  private columnCount = 0;

  constructor(readonly width: number) {}

  /** The most memory that the cells can be taking now. */
  get allocatedBytes(): number {
    const smallPageCells = this.fullPages[0] === undefined ? (this.directCells[0]?.length ?? 0) : 0;
    const rows = this.fullPages.reduce((sum, page) => sum + (page?.heldRows ?? 0), 0);
    return Int32Array.BYTES_PER_ELEMENT * (smallPageCells + rows * this.width);
  }

  /** Returns the new column's place in a row. */
  addColumn(): number {
    if (this.columnCount === this.width) throw new RangeError("the table has no room for another column");
    return this.columnCount++;
  }

  getPacked(row: Row, place: number): number {
    return (this.fullPages[row >>> PAGE_BITS] as TablePage).get(row & IN_PAGE, place);
  }

  /** Sets a cell that is not among the direct ones, because its page is packed or has not grown that far. */
  setIndirect(row: Row, place: number, value: number): void {
    const number = row >>> PAGE_BITS;
    const page = this.fullPages[number];
    if (page === undefined) {
      if (value !== 0) this.growTo(row)[(row & IN_PAGE) * this.width + place] = value;
    } else {
      page.set(row & IN_PAGE, place, value);
      if (!page.isPacked) this.directCells[number] = page.cells;
    }
  }

  /** Hears that one of the row's direct cells has become zero. */
  noteErasure(row: Row): void {
    if (this.fullPages[row >>> PAGE_BITS]?.noteErasure()) this.directCells[row >>> PAGE_BITS] = PACKED;
  }

  /** Returns the cells of the row's page. The first page starts small and doubles, which keeps a small table small. */
  private growTo(row: Row): Int32Array {
    const number = row >>> PAGE_BITS;
    const page = 2 * row < PAGE_ROWS ? undefined : new TablePage(this.width);
    const cells = page?.cells ?? new Int32Array(this.width * Math.max(8, 2 * row));
    cells.set(this.directCells[number] ?? []);
    this.directCells[number] = cells;
    if (page !== undefined) this.fullPages[number] = page;
    return cells;
  }
}

/** One 32-bit integer for each row. */
export class IntColumn {
  private readonly pages: DirectCells;
  private readonly width: number;
  private readonly place: number;

  constructor(private readonly table: Table = new Table(1)) {
    this.pages = table.directCells;
    this.width = table.width;
    this.place = table.addColumn();
  }

  get(row: Row): number {
    const page = this.pages[row >>> PAGE_BITS];
    if (page === PACKED) return this.table.getPacked(row, this.place);
    return page?.[(row & IN_PAGE) * this.width + this.place] ?? 0;
  }

  set(row: Row, value: number): void {
    const page = this.pages[row >>> PAGE_BITS];
    const cell = (row & IN_PAGE) * this.width + this.place;
    const old = page?.[cell];
    if (old === undefined) {
      this.table.setIndirect(row, this.place, value);
    } else {
      (page as Int32Array)[cell] = value;
      if (value === 0 && old !== 0) this.table.noteErasure(row);
    }
  }

  add(row: Row, amount: number): void {
    this.set(row, this.get(row) + amount);
  }
}

const FLOAT = new Float64Array(1);
const FLOAT_HALVES = new Int32Array(FLOAT.buffer);

/** As IntColumn, for any number. It keeps the number's bits in two integers. */
export class FloatColumn {
  static readonly COLUMNS: number = 2;

  private readonly firstHalves: IntColumn;
  private readonly secondHalves: IntColumn;

  constructor(table: Table = new Table(FloatColumn.COLUMNS)) {
    this.firstHalves = new IntColumn(table);
    this.secondHalves = new IntColumn(table);
  }

  get(row: Row): number {
    FLOAT_HALVES[0] = this.firstHalves.get(row);
    FLOAT_HALVES[1] = this.secondHalves.get(row);
    return FLOAT[0] as number;
  }

  set(row: Row, value: number): void {
    FLOAT[0] = value;
    this.firstHalves.set(row, FLOAT_HALVES[0] as number);
    this.secondHalves.set(row, FLOAT_HALVES[1] as number);
  }
}
