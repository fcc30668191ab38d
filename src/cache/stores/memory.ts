import { BytesColumn } from "../../columns/bytes-column.js";
import type { EntryRecord } from "../record.js";
import type { Slot } from "../slot.js";
import type { Store } from "./store.js";

/** One of these serves all memory and soft levels, so an entry moves between them without a copy. */
export class MemoryStore implements Store {
  readonly isUsable: boolean = true;
  memoryBytes = 0;
  private readonly entries = new BytesColumn();

  weigh({ encoded }: EntryRecord, indexBytes: number): number {
    return BytesColumn.bytesFor(encoded.length) + indexBytes;
  }

  add(slot: Slot, { encoded }: EntryRecord): void {
    this.entries.add(slot, encoded);
    this.memoryBytes += BytesColumn.bytesFor(encoded.length);
  }

  read(slot: Slot): Uint8Array {
    return this.entries.view(slot);
  }

  delete(slot: Slot): void {
    this.memoryBytes -= BytesColumn.bytesFor(this.entries.lengthOf(slot));
    this.entries.delete(slot);
  }

  beginClear(): () => void {
    return () => {};
  }

  setGeneration(): void {}

  roomToWrite(): void {}

  settled(): void {}
}
