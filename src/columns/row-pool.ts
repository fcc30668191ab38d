import { type IntColumn, NONE, type Row } from "./column.js";

/** Hands out rows and takes them back, so that columns grow no longer than the most rows ever in use. */
export class RowPool {
  /** The most rows that were in use at once. */
  peak = 0;
  size = 0;
  private firstFree: Row = NONE;

  /** Free rows are chained through `spare`, a column that the owner needs only for rows in use. */
  constructor(private readonly spare: IntColumn) {}

  take(): Row {
    this.size++;
    const row = this.firstFree;
    if (row === NONE) return ++this.peak;
    this.firstFree = this.spare.get(row);
    this.spare.set(row, NONE);
    return row;
  }

  release(row: Row): void {
    this.size--;
    this.spare.set(row, this.firstFree);
    this.firstFree = row;
  }
}
