import { IntColumn, NONE, type Row, Table } from "../../columns/column.js";
import { HashIndex } from "../../columns/hash-index.js";
import { RowPool } from "../../columns/row-pool.js";
import { type Work, YieldCounter } from "../../ldap/work.js";
import type { Slot } from "./slot.js";

/** The postings of one entry. */
export type PostingList = Row;

/**
 * For each hash, the slots filed under it. Adding or removing costs the same however many share it.
 *
 * A large group has too many postings to add or remove without a pause. So they belong to a list, which counts only while
 * it is attached to a slot. It is filled before that, and freed afterwards.
 */
export class Postings {
  private readonly termTable = new Table(HashIndex.COLUMNS + 2);
  private readonly terms = new HashIndex(this.termTable);
  private readonly firstOfTerm = new IntColumn(this.termTable);
  private readonly termSizes = new IntColumn(this.termTable);
  private readonly termRows = new RowPool();

  private readonly table = new Table(5);
  private readonly lists = new IntColumn(this.table);
  private readonly termOf = new IntColumn(this.table);
  private readonly previous = new IntColumn(this.table);
  private readonly next = new IntColumn(this.table);
  private readonly nextOfList = new IntColumn(this.table);
  private readonly rows = new RowPool();

  private readonly listTable = new Table(2);
  private readonly firstOfList = new IntColumn(this.listTable);
  private readonly slotOfList = new IntColumn(this.listTable);
  private readonly listRows = new RowPool();
  private readonly listOfSlot = new IntColumn();

  /** At least the number of slots, since it counts the lists that are not attached too. */
  countOf(hash: number): number {
    return this.termSizes.get(this.terms.first(hash));
  }

  slotsOf(hash: number): Slot[] {
    const found: Slot[] = [];
    for (let row = this.firstOfTerm.get(this.terms.first(hash)); row !== NONE; row = this.next.get(row)) {
      const slot = this.slotOfList.get(this.lists.get(row));
      if (slot !== NONE) found.push(slot);
    }
    return found.reverse();
  }

  openList(): PostingList {
    return this.listRows.take();
  }

  add(list: PostingList, hash: number): void {
    const term = this.terms.first(hash) || this.addTerm(hash);
    const row = this.rows.take();
    const following = this.firstOfTerm.get(term);
    this.lists.set(row, list);
    this.termOf.set(row, term);
    this.previous.set(row, NONE);
    this.next.set(row, following);
    if (following !== NONE) this.previous.set(following, row);
    this.firstOfTerm.set(term, row);
    this.termSizes.add(term, 1);
    this.nextOfList.set(row, this.firstOfList.get(list));
    this.firstOfList.set(list, row);
  }

  /** The slot must have no list. Returns false for an empty list, which is not worth keeping. */
  attach(list: PostingList, slot: Slot): boolean {
    if (this.firstOfList.get(list) === NONE) return false;
    this.slotOfList.set(list, slot);
    this.listOfSlot.set(slot, list);
    return true;
  }

  /** Returns the list, which the caller must free. NONE if the slot has none. */
  detach(slot: Slot): PostingList {
    const list = this.listOfSlot.get(slot);
    this.listOfSlot.set(slot, NONE);
    this.slotOfList.set(list, NONE);
    return list;
  }

  *free(list: PostingList): Work<void> {
    const counter = new YieldCounter();
    const columns = [this.lists, this.termOf, this.previous, this.next, this.nextOfList];
    for (let row = this.firstOfList.get(list); row !== NONE; row = this.firstOfList.get(list)) {
      this.firstOfList.set(list, this.nextOfList.get(row));
      this.unlink(row);
      for (const column of columns) column.set(row, NONE);
      this.rows.release(row);
      if (counter.shouldYieldAfter()) yield;
    }
    this.listRows.release(list);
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
