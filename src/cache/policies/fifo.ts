import { type Links, RowList } from "../../columns/row-list.js";
import type { Slot } from "../index/slot.js";
import type { Policy } from "./policy.js";

/** Evicts the oldest entry, however often it was read or replaced. */
export class Fifo implements Policy {
  protected readonly queue: RowList;

  constructor(links: Links) {
    this.queue = new RowList(links);
  }

  add(slot: Slot): void {
    this.queue.append(slot);
  }

  hit(_slot: Slot): void {}

  replaced(_slot: Slot): void {}

  remove(slot: Slot): void {
    this.queue.remove(slot);
  }

  victim(excluded: Slot): Slot {
    return this.queue.firstExcept(excluded);
  }
}
