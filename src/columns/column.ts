import { PAGE_BITS, PAGE_ROWS, TablePage } from "./table-page.js";

/**
 * A row is a small positive integer that stands for a record whose fields are spread over columns.
 * A million records then cost the garbage collector nothing, and the size of each is known exactly.
 */
export type Row = number;

/** No row. Unset cells read as zero, so every link starts out as NONE. */
export const NONE: Row = 0;

const IN_PAGE = PAGE_ROWS - 1;

/**
 * Stores the cells of a row next to each other, so that reading them costs one CPU cache miss, not one per column.
 *
 * It grows by pages, so growing never copies much. To give a row's memory back, set all its cells to zero.
 */
export class Table {
  /** The cells of each page that is not packed. Columns use them directly, and call `get` and `set` for the rest. */
  readonly directCells: (Int32Array | undefined)[] = [];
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

  /** For a cell that is not among the direct ones. */
  get(row: Row, place: number): number {
    return this.fullPages[row >>> PAGE_BITS]?.get(row & IN_PAGE, place) ?? 0;
  }

  set(row: Row, place: number, value: number): void {
    const number = row >>> PAGE_BITS;
    let page = this.fullPages[number];
    if (page === undefined) {
      const small = this.directCells[number];
      const cell = row * this.width + place;
      if (value === 0 && cell >= (small?.length ?? 0)) return;
      if (2 * row < PAGE_ROWS || cell < (small?.length ?? 0)) {
        this.smallPageWith(row)[cell] = value;
        return;
      }
      page = new TablePage(this.width, small);
      this.fullPages[number] = page;
    }
    page.set(row & IN_PAGE, place, value);
    this.directCells[number] = page.isPacked ? undefined : page.cells;
  }

  clear(row: Row): void {
    for (let place = 0; place < this.width; place++) this.set(row, place, 0);
  }

  /** The first page starts small and doubles, which keeps a small table small. */
  private smallPageWith(row: Row): Int32Array {
    const [old] = this.directCells;
    if (old !== undefined && row * this.width < old.length) return old;
    const cells = new Int32Array(this.width * Math.max(8, 2 * row));
    cells.set(old ?? []);
    this.directCells[0] = cells;
    return cells;
  }
}

/** One 32-bit integer for each row. */
export class IntColumn {
  private readonly pages: (Int32Array | undefined)[];
  private readonly width: number;
  private readonly place: number;

  constructor(private readonly table: Table = new Table(1)) {
    this.pages = table.directCells;
    this.width = table.width;
    this.place = table.addColumn();
  }

  get(row: Row): number {
    const page = this.pages[row >>> PAGE_BITS];
    return page === undefined
      ? this.table.get(row, this.place)
      : (page[(row & IN_PAGE) * this.width + this.place] ?? 0);
  }

  set(row: Row, value: number): void {
    const page = this.pages[row >>> PAGE_BITS];
    const cell = (row & IN_PAGE) * this.width + this.place;
    const integer = value | 0;
    // The table counts its empty rows, so it must see each change to or from zero.
    if (page !== undefined && cell < page.length && (page[cell] === 0) === (integer === 0)) page[cell] = integer;
    else this.table.set(row, this.place, integer);
  }

  add(row: Row, amount: number): void {
    this.set(row, this.get(row) + amount);
  }
}

const FLOAT = new Float64Array(1);
const FLOAT_HALVES = new Int32Array(FLOAT.buffer);

/** As IntColumn, for any number. It keeps the number's bits in two integers. */
export class FloatColumn {
  private readonly table = new Table(2);
  private readonly firstHalves = new IntColumn(this.table);
  private readonly secondHalves = new IntColumn(this.table);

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
