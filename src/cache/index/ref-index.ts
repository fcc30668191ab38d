import { IntColumn, NONE, type Table } from "../../columns/column.js";
import { HASH_SEED, HashIndex, mix } from "../../columns/hash-index.js";
import { Links, RowList } from "../../columns/row-list.js";
import { RowPool } from "../../columns/row-pool.js";
import { hashOfKey } from "../../dit/dn-tree.js";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import type { LightRef } from "../../wire/cached-entry.js";
import type { Slot } from "./slot.js";

export interface Backend {
  readonly id: string;
  readonly number: number;
  readonly slots: RowList;
}

const MEMBERSHIP_BYTES = 8;
const ENTRY_ID_BYTES = HashIndex.BYTES_PER_ROW;
const BACKEND_BYTES = 200;

/** Which backend each entry belongs to, and the way from a backend and entry ID back to the slot. */
export class RefIndex {
  static readonly COLUMNS: number = 3;

  /** The memory that all this takes, beside its cells in the table. */
  bytes = 0;
  /** The numbers of the backends that are not detached. A `Map` of a million would pause the process as it grows. */
  private readonly byName = new HashIndex();
  private readonly backendsByNumber: (Backend | undefined)[] = [];
  private readonly numbers = new RowPool();
  private readonly links = new Links();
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

  /** The memory that a slot with this ref takes here. */
  static bytesFor(ref: EntryRef | undefined): number {
    if (ref === undefined) return 0;
    return MEMBERSHIP_BYTES + (ref.entryId === undefined ? 0 : ENTRY_ID_BYTES);
  }

  find({ backendId, entryId }: EntryRef): Slot {
    const number = this.named(backendId)?.number;
    if (number === undefined || entryId === undefined) return NONE;
    const low = lowHalf(entryId);
    const high = invertedHighHalf(entryId);
    let slot = this.byEntryId.first(hashOf(number, low, high));
    while (slot !== NONE && !this.hasId(slot, number, low, high)) slot = this.byEntryId.next(slot);
    return slot;
  }

  backendOf(slot: Slot): Backend | undefined {
    return this.backendsByNumber[this.backendNumbers.get(slot)];
  }

  refOf(slot: Slot): EntryRef | undefined {
    const backend = this.backendOf(slot);
    if (backend === undefined) return undefined;
    const high = this.highHalves.get(slot);
    const entryId = high === 0 ? undefined : joinHalves(this.lowHalves.get(slot), high);
    return { backendId: backend.id, entryId };
  }

  lightRefOf(slot: Slot): LightRef | undefined {
    const backend = this.backendOf(slot);
    const hasSmallId = backend !== undefined && this.highHalves.get(slot) === ~0;
    return hasSmallId ? { backendId: backend.id, entryId: this.lowHalves.get(slot) >>> 0 } : this.refOf(slot);
  }

  /** No other slot may have this backend and entry ID. */
  add(slot: Slot, ref: EntryRef): void {
    const { backendId, entryId } = ref;
    this.bytes += RefIndex.bytesFor(ref);
    const backend = this.named(backendId) ?? this.open(backendId);
    backend.slots.append(slot);
    this.backendNumbers.set(slot, backend.number);
    if (entryId === undefined) return;
    const low = lowHalf(entryId);
    const high = invertedHighHalf(entryId);
    this.lowHalves.set(slot, low);
    this.highHalves.set(slot, high);
    this.byEntryId.add(slot, hashOf(backend.number, low, high));
  }

  delete(slot: Slot): void {
    const backend = this.backendOf(slot);
    if (backend === undefined) return;
    this.bytes -= MEMBERSHIP_BYTES;
    if (this.highHalves.get(slot) !== 0) {
      this.byEntryId.delete(slot);
      this.bytes -= ENTRY_ID_BYTES;
    }
    this.lowHalves.set(slot, 0);
    this.highHalves.set(slot, 0);
    this.backendNumbers.set(slot, NONE);
    backend.slots.remove(slot);
    if (backend.slots.size === 0) this.close(backend);
  }

  /** Cuts off a backend in one step: no ref finds its slots any more, and its name starts afresh. */
  detach(backendId: string): Backend | undefined {
    const backend = this.named(backendId);
    if (backend !== undefined) this.byName.delete(backend.number);
    return backend;
  }

  private named(id: string): Backend | undefined {
    let number = this.byName.first(hashOfKey(id));
    while (number !== NONE && this.backendsByNumber[number]?.id !== id) number = this.byName.next(number);
    return this.backendsByNumber[number];
  }

  private hasId(slot: Slot, number: number, low: number, high: number): boolean {
    return (
      this.backendNumbers.get(slot) === number && this.lowHalves.get(slot) === low && this.highHalves.get(slot) === high
    );
  }

  private open(id: string): Backend {
    const backend = { id, number: this.numbers.take(), slots: new RowList(this.links) };
    this.bytes += BACKEND_BYTES + id.length;
    this.byName.add(backend.number, hashOfKey(id));
    this.backendsByNumber[backend.number] = backend;
    return backend;
  }

  private close(backend: Backend): void {
    if (this.named(backend.id) === backend) this.byName.delete(backend.number);
    this.bytes -= BACKEND_BYTES + backend.id.length;
    this.backendsByNumber[backend.number] = undefined;
    this.numbers.release(backend.number);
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
