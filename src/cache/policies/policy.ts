import type { Slot } from "../index/slot.js";

/** An eviction policy: decides which of a level's entries is evicted next. */
export interface Policy {
  add(slot: Slot): void;
  /** The entry was read. */
  hit(slot: Slot): void;
  /** The entry was replaced by a new version. */
  replaced(slot: Slot): void;
  remove(slot: Slot): void;
  /** Chooses the entry to evict, which the caller then removes. Never returns `excluded`; NONE if there is no other. */
  victim(excluded: Slot): Slot;
}
