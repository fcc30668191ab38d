import { IntColumn, NONE, type Row, Table } from "./column.js";

/** The previous and next pointers of rows. Several lists can share them, as long as no row is in two of the lists. */
export class Links {
  private readonly table = new Table(2);
  readonly previous: IntColumn = new IntColumn(this.table);
  readonly next: IntColumn = new IntColumn(this.table);
}

/** A doubly linked list of rows. */
export class RowList {
  first: Row = NONE;
  size = 0;
  private last: Row = NONE;

  constructor(private readonly links: Links) {}

  append(row: Row): void {
    const { previous, next } = this.links;
    previous.set(row, this.last);
    next.set(row, NONE);
    if (this.last === NONE) this.first = row;
    else next.set(this.last, row);
    this.last = row;
    this.size++;
  }

  remove(row: Row): void {
    this.unlink(row);
    this.links.previous.set(row, NONE);
    this.links.next.set(row, NONE);
  }

  moveToEnd(row: Row): void {
    this.unlink(row);
    this.append(row);
  }

  firstExcept(excepted: Row): Row {
    return this.first === excepted ? this.links.next.get(excepted) : this.first;
  }

  private unlink(row: Row): void {
    const { previous, next } = this.links;
    const before = previous.get(row);
    const after = next.get(row);
    if (before === NONE) this.first = after;
    else next.set(before, after);
    if (after === NONE) this.last = before;
    else previous.set(after, before);
    this.size--;
  }
}
