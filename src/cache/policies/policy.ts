import type { Slot } from "../index/slot.js";

/** Decides which of a level's entries leaves next. */
export interface Policy {
  add(slot: Slot): void;
  /** The entry was read. */
  hit(slot: Slot): void;
  /** The entry was replaced by a new version. */
  replaced(slot: Slot): void;
  remove(slot: Slot): void;
  /** Chooses an entry, never `spared`, which the caller then removes. NONE if there is no other. */
  victim(excluded: Slot): Slot;
}
