import type { Slot } from "../index/slot.js";
import { Fifo } from "./fifo.js";

/** Least recently read or put first. */
export class Lru extends Fifo {
  override hit(slot: Slot): void {
    this.queue.moveToEnd(slot);
  }

  override replaced(slot: Slot): void {
    this.queue.moveToEnd(slot);
  }
}
