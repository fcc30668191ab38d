/**
 * A row is a small positive integer that stands for a record whose fields are spread over columns.
 * A million records then cost the garbage collector nothing, and the size of each is known exactly.
 */
export type Row = number;

/** No row. Unset cells read as zero, so every link starts out as NONE. */
export const NONE: Row = 0;

const PAGE_BITS = 14;
const PAGE_ROWS = 1 << PAGE_BITS;
const IN_PAGE = PAGE_ROWS - 1;

/** Stores the cells of a row next to each other, so that reading them costs one CPU cache miss, not one per column. */
export class Table {
  readonly pages: (Int32Array | undefined)[] = [];
  private columnCount = 0;

  constructor(readonly width: number) {}

  /** Returns the new column's place in a row. */
  addColumn(): number {
    if (this.columnCount === this.width) throw new RangeError("the table has no room for another column");
    return this.columnCount++;
  }
}

/** One 32-bit integer for each row. It grows by pages, so growing never copies much. */
export class IntColumn {
  private readonly pages: (Int32Array | undefined)[];
  private readonly width: number;
  private readonly place: number;

  constructor(table: Table = new Table(1)) {
    this.pages = table.pages;
    this.width = table.width;
    this.place = table.addColumn();
  }

  get(row: Row): number {
    return this.pages[row >>> PAGE_BITS]?.[(row & IN_PAGE) * this.width + this.place] ?? 0;
  }

  set(row: Row, value: number): void {
    const page = this.pages[row >>> PAGE_BITS];
    const cell = (row & IN_PAGE) * this.width + this.place;
    if (page !== undefined && cell < page.length) page[cell] = value;
    else if (value !== 0) grow(this.pages, row, this.width, Int32Array)[cell] = value;
  }

  add(row: Row, amount: number): void {
    this.set(row, this.get(row) + amount);
  }
}

/** As IntColumn, for any number. A class of its own, so that V8 sees one array type in each. */
export class FloatColumn {
  private readonly pages: (Float64Array | undefined)[] = [];

  get(row: Row): number {
    return this.pages[row >>> PAGE_BITS]?.[row & IN_PAGE] ?? 0;
  }

  set(row: Row, value: number): void {
    const page = this.pages[row >>> PAGE_BITS];
    if (page !== undefined && (row & IN_PAGE) < page.length) page[row & IN_PAGE] = value;
    else if (value !== 0) grow(this.pages, row, 1, Float64Array)[row & IN_PAGE] = value;
  }
}

/** The first page starts small and doubles, which keeps a small table small. */
function grow<Page extends Int32Array | Float64Array>(
  pages: (Page | undefined)[],
  row: Row,
  width: number,
  PageType: new (length: number) => Page,
): Page {
  const page = new PageType(width * Math.min(PAGE_ROWS, Math.max(8, 2 * row)));
  page.set(pages[row >>> PAGE_BITS] ?? []);
  pages[row >>> PAGE_BITS] = page;
  return page;
}
