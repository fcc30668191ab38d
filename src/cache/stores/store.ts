import type { Eventually } from "../../runtime/async/eventually.js";
import type { Slot } from "../index/slot.js";
import type { ClearScope, EntryRecord } from "../record.js";

/** Holds the encoded entries of a level. Every change takes effect at once; `settled` waits for it to be written. */
export interface Store {
  /** False after a failure: the store then ignores writes, and reads find nothing. */
  readonly isUsable: boolean;
  readonly memoryBytes: number;
  /** The bytes that a record counts against a level's `max_size`. `indexBytes` is what it takes in the index. */
  weigh(record: EntryRecord, indexBytes: number): number;
  /** The slot must not be in this store. */
  add(slot: Slot, record: EntryRecord): void;
  /** The encoded entry, valid only until the store next changes. Undefined if it was damaged or lost. */
  read(slot: Slot): Uint8Array | undefined;
  /** Prefetches the slots' entries into the CPU cache, if the store keeps them in memory. */
  touch?(slots: readonly Slot[]): void;
  delete(slot: Slot): void;
  /**
   * Records that the scope is being cleared, so that a restart cannot restore its entries. The caller deletes them,
   * then calls the function returned.
   */
  beginClear(scope: ClearScope): () => void;
  /** Saves a backend's generation for the next run. Undefined deletes the saved one. */
  setGeneration(backendId: string, generation: string | undefined): void;
  /** Resolves once few enough writes are queued to add more. */
  roomToWrite(): Eventually<void>;
  /** Resolves once no restart can undo a call made so far, and there is room to write. */
  settled(): Eventually<void>;
}
