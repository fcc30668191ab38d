import type { Slot } from "../index/slot.js";
import { Fifo } from "./fifo.js";

/** Evicts the entry that was least recently read or put. */
export class Lru extends Fifo {
  override hit(slot: Slot): void {
    this.queue.moveToEnd(slot);
  }

  override replaced(slot: Slot): void {
    this.queue.moveToEnd(slot);
  }
}
