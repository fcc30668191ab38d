import { IntColumn, NONE, type Row, Table } from "../../columns/column.js";
import { HashIndex } from "../../columns/hash-index.js";
import { RowPool } from "../../columns/row-pool.js";
import type { Slot } from "./slot.js";

/** For each hash, the slots filed under it. Adding or removing costs the same however many share it. */
export class Postings {
  private readonly termTable = new Table(HashIndex.COLUMNS + 2);
  private readonly terms = new HashIndex(this.termTable);
  private readonly firstOfTerm = new IntColumn(this.termTable);
  private readonly termSizes = new IntColumn(this.termTable);
  private readonly termRows = new RowPool();

  private readonly table = new Table(5);
  private readonly slots = new IntColumn(this.table);
  private readonly termOf = new IntColumn(this.table);
  private readonly previous = new IntColumn(this.table);
  private readonly next = new IntColumn(this.table);
  private readonly nextOfSlot = new IntColumn(this.table);
  private readonly rows = new RowPool();
  private readonly firstOfSlot = new IntColumn();

  countOf(hash: number): number {
    return this.termSizes.get(this.terms.first(hash));
  }

  slotsOf(hash: number): Slot[] {
    const found: Slot[] = [];
    for (let row = this.firstOfTerm.get(this.terms.first(hash)); row !== NONE; row = this.next.get(row))
      found.push(this.slots.get(row));
    return found.reverse();
  }

  add(slot: Slot, hash: number): void {
    const term = this.terms.first(hash) || this.addTerm(hash);
    const row = this.rows.take();
    const following = this.firstOfTerm.get(term);
    this.slots.set(row, slot);
    this.termOf.set(row, term);
    this.previous.set(row, NONE);
    this.next.set(row, following);
    if (following !== NONE) this.previous.set(following, row);
    this.firstOfTerm.set(term, row);
    this.termSizes.add(term, 1);
    this.nextOfSlot.set(row, this.firstOfSlot.get(slot));
    this.firstOfSlot.set(slot, row);
  }

  deleteAllOf(slot: Slot): void {
    for (let row = this.firstOfSlot.get(slot); row !== NONE; row = this.firstOfSlot.get(slot)) {
      this.firstOfSlot.set(slot, this.nextOfSlot.get(row));
      this.unlink(row);
      for (const column of [this.slots, this.termOf, this.previous, this.next, this.nextOfSlot]) column.set(row, NONE);
      this.rows.release(row);
    }
  }

  private addTerm(hash: number): Row {
    const term = this.termRows.take();
    this.terms.add(term, hash);
    return term;
  }

  private unlink(row: Row): void {
    const term = this.termOf.get(row);
    const before = this.previous.get(row);
    const after = this.next.get(row);
    if (before === NONE) this.firstOfTerm.set(term, after);
    else this.next.set(before, after);
    if (after !== NONE) this.previous.set(after, before);
    this.termSizes.add(term, -1);
    if (this.termSizes.get(term) > 0) return;
    this.terms.delete(term);
    this.termRows.release(term);
  }
}
