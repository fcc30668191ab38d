import { IntColumn, NONE, type Table } from "../../columns/column.js";
import { HASH_SEED, HashIndex, mix } from "../../columns/hash-index.js";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import type { LightRef } from "../../wire/cached-entry.js";
import { type Backend, BackendTable } from "./backend-table.js";
import type { Slot } from "./slot.js";

const MEMBERSHIP_BYTES = 8;
const ENTRY_ID_BYTES = HashIndex.BYTES_PER_ROW;

/** Which backend each entry belongs to, and the way from a backend and entry ID back to the slot. */
export class RefIndex {
  static readonly COLUMNS: number = 3;

  readonly backends: BackendTable = new BackendTable();
  private slotBytes = 0;
  private readonly backendNumbers: IntColumn;
  private readonly lowHalves: IntColumn;
  /** Inverted. An ID is never negative, so zero can mean "no ID". */
  private readonly highHalves: IntColumn;
  private readonly byEntryId = new HashIndex();

  constructor(table: Table) {
    this.backendNumbers = new IntColumn(table);
    this.lowHalves = new IntColumn(table);
    this.highHalves = new IntColumn(table);
  }

  /** The memory that all this takes, beside its cells in the table. */
  get bytes(): number {
    return this.slotBytes + this.backends.bytes;
  }

  /** The memory that a slot with this ref takes here. */
  static bytesFor(ref: EntryRef | undefined): number {
    if (ref === undefined) return 0;
    return MEMBERSHIP_BYTES + (ref.entryId === undefined ? 0 : ENTRY_ID_BYTES);
  }

  find({ backendId, entryId }: EntryRef): Slot {
    const number = this.backends.find(backendId);
    if (number === NONE || entryId === undefined) return NONE;
    const low = lowHalf(entryId);
    const high = invertedHighHalf(entryId);
    let slot = this.byEntryId.first(hashOf(number, low, high));
    while (slot !== NONE && !this.hasId(slot, number, low, high)) slot = this.byEntryId.next(slot);
    return slot;
  }

  /** NONE if the entry has no ref. */
  backendOf(slot: Slot): Backend {
    return this.backendNumbers.get(slot);
  }

  refOf(slot: Slot): EntryRef | undefined {
    const backend = this.backendOf(slot);
    if (backend === NONE) return undefined;
    const high = this.highHalves.get(slot);
    const entryId = high === 0 ? undefined : joinHalves(this.lowHalves.get(slot), high);
    return { backendId: this.backends.idOf(backend), entryId };
  }

  lightRefOf(slot: Slot): LightRef | undefined {
    const backend = this.backendOf(slot);
    const hasSmallId = backend !== NONE && this.highHalves.get(slot) === ~0;
    return hasSmallId
      ? { backendId: this.backends.idOf(backend), entryId: this.lowHalves.get(slot) >>> 0 }
      : this.refOf(slot);
  }

  /** No other slot may have this backend and entry ID. */
  add(slot: Slot, ref: EntryRef): void {
    const { backendId, entryId } = ref;
    this.slotBytes += RefIndex.bytesFor(ref);
    const backend = this.backends.addSlot(backendId, slot);
    this.backendNumbers.set(slot, backend);
    if (entryId === undefined) return;
    const low = lowHalf(entryId);
    const high = invertedHighHalf(entryId);
    this.lowHalves.set(slot, low);
    this.highHalves.set(slot, high);
    this.byEntryId.add(slot, hashOf(backend, low, high));
  }

  delete(slot: Slot): void {
    const backend = this.backendOf(slot);
    if (backend === NONE) return;
    this.slotBytes -= MEMBERSHIP_BYTES;
    if (this.highHalves.get(slot) !== 0) {
      this.byEntryId.delete(slot);
      this.slotBytes -= ENTRY_ID_BYTES;
    }
    this.lowHalves.set(slot, 0);
    this.highHalves.set(slot, 0);
    this.backendNumbers.set(slot, NONE);
    this.backends.removeSlot(backend, slot);
  }

  private hasId(slot: Slot, number: number, low: number, high: number): boolean {
    return (
      this.backendNumbers.get(slot) === number && this.lowHalves.get(slot) === low && this.highHalves.get(slot) === high
    );
  }
}

function lowHalf(entryId: bigint): number {
  return Number(BigInt.asIntN(32, entryId));
}

function invertedHighHalf(entryId: bigint): number {
  return ~Number(entryId >> 32n);
}

function joinHalves(low: number, invertedHigh: number): bigint {
  return ~invertedHigh === 0 ? BigInt(low >>> 0) : (BigInt(~invertedHigh) << 32n) | BigInt(low >>> 0);
}

function hashOf(backendNumber: number, low: number, high: number): number {
  return mix(mix(mix(HASH_SEED, low), high), backendNumber);
}
