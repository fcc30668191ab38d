import { FloatColumn, IntColumn, NONE } from "../../columns/column.js";
import type { Slot } from "./slot.js";

/** The slots that expire, soonest first: a binary heap that also knows where each slot is in it. */
export class ExpiryQueue {
  static readonly BYTES_PER_SLOT: number = 16;

  size = 0;
  /** Counted from 1, so the children of place p are 2p and 2p + 1. */
  private readonly heap = new IntColumn();
  private readonly places = new IntColumn();
  private readonly deadlines = new FloatColumn();

  /** The slot that expires next; NONE if none does. */
  get soonest(): Slot {
    return this.size === 0 ? NONE : this.heap.get(1);
  }

  /** Infinity if the slot does not expire. */
  deadlineOf(slot: Slot): number {
    return this.deadlines.get(slot) || Infinity;
  }

  set(slot: Slot, deadline: number): void {
    this.delete(slot);
    if (deadline === Infinity) return;
    this.deadlines.set(slot, deadline);
    this.settle(slot, ++this.size);
  }

  delete(slot: Slot): void {
    const place = this.places.get(slot);
    if (place === 0) return;
    this.places.set(slot, 0);
    this.deadlines.set(slot, 0);
    const last = this.heap.get(this.size);
    this.heap.set(this.size--, NONE);
    if (last !== slot) this.settle(last, place);
  }

  /** Puts a slot into the hole at `from`, after moving the hole up or down to where the slot belongs. */
  private settle(slot: Slot, from: number): void {
    const deadline = this.deadlines.get(slot);
    let hole = from;
    for (let parent = hole >>> 1; parent > 0 && this.deadlineAt(parent) > deadline; parent = hole >>> 1) {
      this.place(this.heap.get(parent), hole);
      hole = parent;
    }
    for (let child = 2 * hole; child <= this.size; child = 2 * hole) {
      if (child < this.size && this.deadlineAt(child + 1) < this.deadlineAt(child)) child++;
      if (this.deadlineAt(child) >= deadline) break;
      this.place(this.heap.get(child), hole);
      hole = child;
    }
    this.place(slot, hole);
  }

  private deadlineAt(place: number): number {
    return this.deadlines.get(this.heap.get(place));
  }

  private place(slot: Slot, place: number): void {
    this.heap.set(place, slot);
    this.places.set(slot, place);
  }
}
