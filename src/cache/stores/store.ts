import type { Eventually } from "../../runtime/async/eventually.js";
import type { Slot } from "../index/slot.js";
import type { ClearScope, EntryRecord } from "../record.js";

/** Where a level's bytes are. Every call takes effect at once; only `settled` waits for a disk. */
export interface Store {
  /** False after a failure: the store then takes nothing and returns nothing. */
  readonly isUsable: boolean;
  readonly memoryBytes: number;
  /** What a record weighs against a level's `max_size`, given what it costs the index. */
  weigh(record: EntryRecord, indexBytes: number): number;
  /** The slot must not be in this store. */
  add(slot: Slot, record: EntryRecord): void;
  /** The encoded entry, good until the store next changes. Undefined if it was damaged or lost. */
  read(slot: Slot): Uint8Array | undefined;
  /** Reads ahead those of the slots' bytes that it has in memory. */
  touch?(slots: readonly Slot[]): void;
  delete(slot: Slot): void;
  /** The scope's records are void from now on. The caller deletes them, then calls the function returned. */
  beginClear(scope: ClearScope): () => void;
  /** Keeps a backend's generation, or forgets it, for the next run. */
  setGeneration(backendId: string, generation: string | undefined): void;
  /** Resolves once few enough writes are queued to add more. */
  roomToWrite(): Eventually<void>;
  /** Resolves once no restart can undo a call made so far, and there is room to write. */
  settled(): Eventually<void>;
}
