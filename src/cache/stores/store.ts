import type { Eventually } from "../../runtime/async/eventually.js";
import type { Slot } from "../index/slot.js";
import type { ClearScope, EntryRecord } from "../record.js";

/** Holds the encoded entries of a level. Every change takes effect at once. */
export interface LevelStore {
  /** False after a failure: the store then ignores writes, and reads find nothing. */
  readonly isUsable: boolean;
  /** Memory that the level's entries share, and that is therefore in none of their weights. */
  readonly sharedBytes?: number;
  /** The most that a record counts against a level's `max_size`. `indexBytes` is what it takes in the index. */
  weigh(record: EntryRecord, indexBytes: number): number;
  /** The slot must not be in this store. Returns how much less than `weigh` said the record has turned out to weigh. */
  add(slot: Slot, record: EntryRecord): number;
  /**
   * The encoded entry, valid only until the store next changes, or if `isBrief`, until any store is next read. Undefined if
   * it was damaged or lost.
   */
  read(slot: Slot, isBrief?: boolean): Uint8Array | undefined;
  delete(slot: Slot): void;
}

/** The memory or a disk, in which the bytes finally lie. `settled` waits for a change to be written. */
export interface Store extends LevelStore {
  readonly memoryBytes: number;
  readonly isPersistent: boolean;
  /**
   * Records that the scope is being cleared, so that a restart cannot restore its entries. The caller deletes them,
   * then calls the function returned.
   */
  beginClear(scope: ClearScope): () => void;
  /** Saves a backend's generation for the next run. Undefined deletes the saved one. */
  setGeneration(backendId: string, generation: string | undefined): void;
  /** See `Notes`. */
  setNote(name: string, text: string | undefined): void;
  /** Resolves once few enough writes are queued to add more. */
  roomToWrite(): Eventually<void>;
  /** Resolves once no restart can undo a call made so far, and there is room to write. */
  settled(): Eventually<void>;
}
