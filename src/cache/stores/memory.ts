import { BytesColumn } from "../../columns/bytes-column.js";
import type { Table } from "../../columns/column.js";
import type { Slot } from "../index/slot.js";
import type { EntryRecord } from "../record.js";
import type { Store } from "./store.js";

/** All memory and soft levels share one instance, so an entry moves between them without being copied. */
export class MemoryStore implements Store {
  readonly isUsable: boolean = true;
  readonly isPersistent: boolean = false;
  memoryBytes = 0;
  private readonly entries: BytesColumn;

  constructor(slotTable: Table) {
    this.entries = new BytesColumn(slotTable);
  }

  weigh({ encoded }: Pick<EntryRecord, "encoded">, indexBytes: number): number {
    return BytesColumn.bytesFor(encoded.length) + indexBytes;
  }

  add(slot: Slot, { encoded }: Pick<EntryRecord, "encoded">): number {
    this.entries.add(slot, encoded);
    this.memoryBytes += BytesColumn.bytesFor(encoded.length);
    return 0;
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

  setNote(): void {}

  roomToWrite(): void {}

  settled(): void {}
}
