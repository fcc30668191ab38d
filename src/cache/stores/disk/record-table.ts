import { FloatColumn, IntColumn } from "../../../columns/column.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { isAtOrBelow, ROOT_KEY } from "../../../ldap/dn/dn.js";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import type { Slot } from "../../index/slot.js";
import type { ClearScope, EntryRecord } from "../../record.js";
import { Compactor } from "./compactor.js";
import type { Database } from "./database.js";
import {
  CLEAR_PREFIX,
  checksumOf,
  ENTRY_PREFIX,
  encodedEntryOf,
  entryOf,
  entryRecord,
  entryRecordBytes,
  GENERATION_PREFIX,
  jsonOf,
  jsonRecord,
  NOTE_PREFIX,
  numberedKey,
  numberOf,
  type StoredClear,
  type StoredRecord,
} from "./records.js";

/** Undefined if the schema in force no longer allows the DN. */
export type KeyOf = (dn: string) => DnKey | undefined;

export interface Restorer {
  readonly keyOf: KeyOf;
  /** Puts the entry in whichever level takes it, if any does. */
  place(key: DnKey, record: EntryRecord): void;
  /** Called between batches; false stops the restore. The remaining records stay on disk for the next run. */
  shouldContinue(): Promise<boolean>;
}

const SLOT_BYTES = 8 + 4 + 4;

/** Maps the cache's slots to the records of one database. */
export class RecordTable {
  memoryBytes = 0;
  /** Each one's name and text. */
  readonly restoredNotes: [string, string][] = [];
  private nextNumber = 1;
  /** Records below this number were left by the previous run. */
  private firstOwnNumber = 1;
  private readonly numbers = new FloatColumn();
  private readonly checksums = new IntColumn();
  private readonly sizes = new IntColumn();
  private readonly generationRecords = new Map<string, StoredRecord>();
  private readonly noteChecksums = new Map<string, number>();
  private readonly unfinishedClears: StoredRecord[] = [];
  private readonly compactor: Compactor;
  /** The record being restored. If the cache adds it to this table unchanged, it need not be written again. */
  private restoring: { readonly stored: StoredRecord; readonly record: EntryRecord } | undefined;

  constructor(readonly database: Database) {
    this.compactor = new Compactor(database);
  }

  get generations(): Map<string, string> {
    return new Map([...this.generationRecords].map(([backendId, record]) => [backendId, jsonOf<string>(record)]));
  }

  /** Reads the generations, notes and unfinished clears of a reopened database, and finds the next free record number. */
  async readBookkeeping(): Promise<void> {
    for await (const records of this.database.records({ gte: GENERATION_PREFIX })) {
      for (const record of records) {
        if (record.key.startsWith(CLEAR_PREFIX)) this.unfinishedClears.push(record);
        else if (record.key.startsWith(NOTE_PREFIX)) this.restoreNote(record);
        else this.generationRecords.set(record.key.slice(1), record);
      }
    }
    const keys = [await this.database.lastKeyBefore(GENERATION_PREFIX), this.unfinishedClears.at(-1)?.key];
    this.nextNumber = this.firstOwnNumber = 1 + Math.max(...keys.map((key) => numberOf(key ?? "") || 0));
  }

  /**
   * Passes the previous run's entries to the cache, oldest first, and deletes those that it does not add to this table.
   */
  async restore({ keyOf, place, shouldContinue }: Restorer): Promise<void> {
    const clears = this.unfinishedClears.map((clear) => coverageOf(clear, keyOf));
    for await (const batch of this.database.records({
      gte: ENTRY_PREFIX,
      lt: numberedKey(ENTRY_PREFIX, this.firstOwnNumber),
    })) {
      for (const stored of batch) {
        const [number, record] = [numberOf(stored.key), entryOf(stored)];
        const key = keyOf(dnOfEncoded(record.encoded));
        this.compactor.found(entryRecordBytes(record));
        this.restoring = { stored, record };
        if (key !== undefined && !clears.some((covers) => covers(number, key, record))) place(key, record);
        if (this.restoring !== undefined) this.deleteRecord(number, checksumOf(stored), entryRecordBytes(record));
        this.restoring = undefined;
      }
      if (!(await shouldContinue())) return;
    }
    for (const clear of this.unfinishedClears.splice(0)) this.database.delete(clear.key, checksumOf(clear));
    void this.compactor.catchUp(this.firstOwnNumber);
  }

  add(slot: Slot, record: EntryRecord): void {
    const { restoring } = this;
    let stored: StoredRecord;
    if (restoring?.record.encoded === record.encoded && restoring.record.expiresAt === record.expiresAt) {
      stored = restoring.stored;
      this.restoring = undefined;
    } else {
      stored = entryRecord(this.nextNumber++, record);
      this.database.put(stored);
      this.compactor.added(entryRecordBytes(record));
    }
    this.numbers.set(slot, numberOf(stored.key));
    this.checksums.set(slot, checksumOf(stored));
    this.sizes.set(slot, entryRecordBytes(record));
    this.memoryBytes += SLOT_BYTES;
  }

  has(slot: Slot): boolean {
    return this.numbers.get(slot) !== 0;
  }

  read(slot: Slot): Uint8Array | undefined {
    const stored = this.database.get(numberedKey(ENTRY_PREFIX, this.numbers.get(slot)), this.checksums.get(slot));
    return stored && encodedEntryOf(stored);
  }

  delete(slot: Slot): void {
    this.deleteRecord(this.numbers.get(slot), this.checksums.get(slot), this.sizes.get(slot));
    this.numbers.set(slot, 0);
    this.checksums.set(slot, 0);
    this.sizes.set(slot, 0);
    this.memoryBytes -= SLOT_BYTES;
  }

  beginClear(scope: ClearScope): () => void {
    const clear: StoredClear = "base" in scope ? { baseDn: scope.base.text } : { backendId: scope.backendId };
    const record = jsonRecord(numberedKey(CLEAR_PREFIX, this.nextNumber++), clear);
    this.database.put(record);
    return () => this.database.delete(record.key, checksumOf(record));
  }

  setGeneration(backendId: string, generation: string | undefined): void {
    const old = this.generationRecords.get(backendId);
    if (old !== undefined && jsonOf(old) === generation) return;
    if (old !== undefined) this.database.delete(old.key, checksumOf(old));
    this.generationRecords.delete(backendId);
    if (generation === undefined) return;
    const record = jsonRecord(GENERATION_PREFIX + backendId, generation);
    this.generationRecords.set(backendId, record);
    this.database.put(record);
  }

  setNote(name: string, text: string | undefined): void {
    const oldChecksum = this.noteChecksums.get(name);
    if (oldChecksum !== undefined) this.database.delete(NOTE_PREFIX + name, oldChecksum);
    this.noteChecksums.delete(name);
    if (text === undefined) return;
    const record = jsonRecord(NOTE_PREFIX + name, text);
    this.noteChecksums.set(name, checksumOf(record));
    this.database.put(record);
  }

  roomToWrite(): Eventually<void> {
    return andThen(this.compactor.roomToWrite(), () => this.database.roomToWrite());
  }

  settled(): Eventually<void> {
    return andThen(this.database.settled(), () => this.compactor.roomToWrite());
  }

  private restoreNote(record: StoredRecord): void {
    const name = record.key.slice(NOTE_PREFIX.length);
    this.noteChecksums.set(name, checksumOf(record));
    this.restoredNotes.push([name, jsonOf<string>(record)]);
  }

  private deleteRecord(number: number, checksum: number, bytes: number): void {
    this.database.delete(numberedKey(ENTRY_PREFIX, number), checksum);
    this.compactor.deleted(number, bytes);
  }
}

function coverageOf(stored: StoredRecord, keyOf: KeyOf): (number: number, key: DnKey, record: EntryRecord) => boolean {
  const clear = jsonOf<StoredClear>(stored);
  const ownNumber = numberOf(stored.key);
  if ("backendId" in clear) return (number, _, { ref }) => number < ownNumber && ref?.backendId === clear.backendId;
  const base = keyOf(clear.baseDn) ?? ROOT_KEY;
  return (number, key) => number < ownNumber && isAtOrBelow(key, base);
}
