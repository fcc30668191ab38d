import { type IntColumn, NONE } from "../../columns/column.js";
import { type Links, RowList } from "../../columns/row-list.js";
import type { Slot } from "../index/slot.js";
import { GhostQueue } from "./ghost-queue.js";
import type { Policy } from "./policy.js";

const SMALL_SHARE = 0.1;
const GHOST_SHARE = 0.9;

/** A slot's mark: its hits in the low two bits, and the queue that it is in. */
const HITS = 0b011;
const IN_MAIN = 0b100;

/** Bounds the work of one eviction, which would otherwise scan the whole level when every entry has been read. */
const MAX_SECOND_CHANCES = 4096;

/**
 * Yang et al., "FIFO Queues Are All You Need for Cache Eviction", SOSP 2023.
 *
 * A new entry waits in a small queue, and moves to the main one only if it is read there or comes
 * back soon after its eviction. A scan therefore passes through without pushing out what is in use.
 */
export class S3Fifo implements Policy {
  private readonly small: RowList;
  private readonly main: RowList;
  private readonly ghosts = new GhostQueue();

  constructor(
    links: Links,
    private readonly marks: IntColumn,
    private readonly hashOf: (slot: Slot) => number,
  ) {
    this.small = new RowList(links);
    this.main = new RowList(links);
  }

  add(slot: Slot): void {
    this.marks.set(slot, this.ghosts.take(this.hashOf(slot)) ? IN_MAIN : 0);
    this.queueOf(slot).append(slot);
  }

  hit(slot: Slot): void {
    const mark = this.marks.get(slot);
    if ((mark & HITS) !== HITS) this.marks.set(slot, mark + 1);
  }

  replaced(_slot: Slot): void {}

  remove(slot: Slot): void {
    this.queueOf(slot).remove(slot);
    this.marks.set(slot, 0);
    this.ghosts.shrinkTowards(GHOST_SHARE * (this.small.size + this.main.size));
  }

  victim(excluded: Slot): Slot {
    const others = this.small.size + this.main.size - (excluded === NONE ? 0 : 1);
    if (others === 0) return NONE;

    for (let chances = MAX_SECOND_CHANCES; ; chances--) {
      const oldestSmall = this.small.firstExcept(excluded);
      const oldestMain = this.main.firstExcept(excluded);
      const fromSmall = oldestMain === NONE || (oldestSmall !== NONE && this.small.size > SMALL_SHARE * others);
      const slot = fromSmall ? oldestSmall : oldestMain;
      const hits = this.marks.get(slot) & HITS;
      if (hits === 0 || chances === 0) {
        if (fromSmall) this.ghosts.remember(this.hashOf(slot), GHOST_SHARE * others);
        return slot;
      }
      this.queueOf(slot).remove(slot);
      this.marks.set(slot, IN_MAIN | (fromSmall ? 0 : hits - 1));
      this.main.append(slot);
    }
  }

  private queueOf(slot: Slot): RowList {
    return this.marks.get(slot) & IN_MAIN ? this.main : this.small;
  }
}
