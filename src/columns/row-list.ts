import { IntColumn, NONE, type Row, Table } from "./column.js";

/** The previous and next pointers of rows. Several lists can share them, as long as no row is in two of the lists. */
export class Links {
  private readonly table = new Table(2);
  readonly previous: IntColumn = new IntColumn(this.table);
  readonly next: IntColumn = new IntColumn(this.table);

  /** Makes the two rows neighbours. NONE stands for an end of the list. */
  join(before: Row, after: Row): void {
    if (before !== NONE) this.next.set(before, after);
    if (after !== NONE) this.previous.set(after, before);
  }

  clear(row: Row): void {
    this.previous.set(row, NONE);
    this.next.set(row, NONE);
  }
}

/** A doubly linked list of rows. */
export class RowList {
  first: Row = NONE;
  size = 0;
  private last: Row = NONE;

  constructor(private readonly links: Links) {}

  append(row: Row): void {
    this.links.join(this.last, row);
    this.links.join(row, NONE);
    if (this.last === NONE) this.first = row;
    this.last = row;
    this.size++;
  }

  remove(row: Row): void {
    this.unlink(row);
    this.links.clear(row);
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
    this.links.join(before, after);
    if (before === NONE) this.first = after;
    if (after === NONE) this.last = before;
    this.size--;
  }
}
