import { setImmediate as nextTurn } from "node:timers/promises";
import { IntColumn, NONE } from "../../../columns/column.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { isAtOrBelow, ROOT_KEY } from "../../../ldap/dn/dn.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import type { Slot } from "../../index/slot.js";
import type { ClearScope, EntryRecord } from "../../record.js";
import { fitsInFrame, type RecordId } from "./log/frame.js";
import { RecordIndex } from "./log/record-index.js";
import { RecordLog, type RecordLogOptions } from "./log/record-log.js";
import { scratchBuffer } from "./log/scratch-buffer.js";
import type { Extent } from "./log/segments.js";
import {
  encodedEntryOf,
  entryBody,
  entryNumberOf,
  entryOf,
  type Metadata,
  metadataBody,
  metadataOf,
  type StoredClear,
} from "./records.js";
import { StoreError } from "./store-error.js";

/** Undefined if the schema in force no longer allows the DN. */
export type KeyOf = (dn: string) => DnKey | undefined;

export interface Restorer {
  readonly keyOf: KeyOf;
  /** Puts a copy of the entry in whichever level takes it, if any does. */
  place(key: DnKey, record: EntryRecord): void;
  /** Called between batches; false stops the restore. The remaining records stay on disk for the next run. */
  shouldContinue(): Promise<boolean>;
}

const SLOT_BYTES = 4 + RecordIndex.BYTES_PER_RECORD;
const RESTORE_BATCH_ENTRIES = 250;
const RESTORE_BATCH_BYTES = 256 * 1024;

/** Maps the cache's slots, generations and notes to the records of one log. */
export class RecordTable {
  memoryBytes = 0;
  /** Each one's name and text. */
  readonly restoredNotes: [string, string][] = [];
  private nextNumber = 1;
  private readonly idOfSlot = new IntColumn();
  private readonly generationRecords = new Map<string, { readonly id: RecordId; readonly text: string }>();
  private readonly noteIds = new Map<string, RecordId>();
  private readonly unfinishedClears = new Map<RecordId, StoredClear>();
  /** The entries that the previous run left, oldest first, until they are restored. */
  private unrestored: Iterable<RecordId> = [];
  /** The record being restored. If the cache adds it to this table unchanged, it need not be written again. */
  private restoring: { readonly id: RecordId; readonly record: EntryRecord } | undefined;

  private constructor(readonly records: RecordLog) {}

  static async create(options: RecordLogOptions): Promise<RecordTable> {
    return new RecordTable(await RecordLog.create(options));
  }

  /** Reads all but the entries, which `restore` hands to the cache. */
  static async reopen(options: RecordLogOptions, extent: Extent): Promise<RecordTable> {
    const metadata = new Map<RecordId, Metadata>();
    let highestNumber = 0;
    const log = await RecordLog.reopen(options, extent, (id, body) => {
      const found = metadataOf(body);
      if (found === undefined) metadata.delete(id);
      else metadata.set(id, found);
      if (found?.kind === "clear") highestNumber = Math.max(highestNumber, found.number);
      else if (found === undefined && body.length > 0) highestNumber = Math.max(highestNumber, entryNumberOf(body));
    });
    const table = new RecordTable(log);
    table.nextNumber = highestNumber + 1;
    table.unrestored = withoutKeys(log.ids(), metadata);
    for (const [id, found] of metadata) table.restoreMetadata(id, found);
    return table;
  }

  get generations(): Map<string, string> {
    return new Map([...this.generationRecords].map(([backendId, { text }]) => [backendId, text]));
  }

  /** Passes the previous run's entries to the cache, and deletes those that it does not add to this table. */
  async restore({ keyOf, place, shouldContinue }: Restorer): Promise<void> {
    const clears = [...this.unfinishedClears.values()].map((clear) => coverageOf(clear, keyOf));
    const allocate = scratchBuffer();
    let batch = { count: 0, bytes: 0 };
    for (const id of this.unrestored) {
      const body = this.records.get(id, allocate);
      if (body === undefined) throw new StoreError("a record is damaged");
      const [number, record] = [entryNumberOf(body), entryOf(body)];
      const key = keyOf(dnOfEncoded(record.encoded));
      this.restoring = { id, record };
      if (key !== undefined && !clears.some((covers) => covers(number, key, record))) place(key, record);
      if (this.restoring !== undefined) this.records.delete(id);
      this.restoring = undefined;

      batch.bytes += body.length;
      if (++batch.count < RESTORE_BATCH_ENTRIES && batch.bytes < RESTORE_BATCH_BYTES) continue;
      batch = { count: 0, bytes: 0 };
      await nextTurn();
      if (!(await shouldContinue())) return;
    }
    this.unrestored = [];
    for (const id of this.unfinishedClears.keys()) this.records.delete(id);
    this.unfinishedClears.clear();
  }

  add(slot: Slot, record: EntryRecord): void {
    const { restoring } = this;
    if (restoring?.record.encoded === record.encoded && restoring.record.expiresAt === record.expiresAt) {
      this.idOfSlot.set(slot, restoring.id);
      this.restoring = undefined;
    } else {
      this.idOfSlot.set(slot, this.records.put(entryBody(this.nextNumber++, record)));
    }
    this.memoryBytes += SLOT_BYTES;
  }

  has(slot: Slot): boolean {
    return this.idOfSlot.get(slot) !== NONE;
  }

  read(slot: Slot): Uint8Array | undefined {
    const body = this.records.get(this.idOfSlot.get(slot));
    return body && encodedEntryOf(body);
  }

  delete(slot: Slot): void {
    this.records.delete(this.idOfSlot.get(slot));
    this.idOfSlot.set(slot, NONE);
    this.memoryBytes -= SLOT_BYTES;
  }

  beginClear(scope: ClearScope): () => void {
    const covered = "base" in scope ? { baseDn: scope.base.text } : { backendId: scope.backendId };
    const id = this.records.put(metadataBody({ kind: "clear", number: this.nextNumber++, ...covered }));
    return () => this.records.delete(id);
  }

  setGeneration(name: string, text: string | undefined): void {
    const old = this.generationRecords.get(name);
    if (old?.text === text) return;
    const id = this.setText("generation", name, text, old?.id);
    if (text === undefined || id === NONE) this.generationRecords.delete(name);
    else this.generationRecords.set(name, { id, text });
  }

  setNote(name: string, text: string | undefined): void {
    const id = this.setText("note", name, text, this.noteIds.get(name));
    if (id === NONE) this.noteIds.delete(name);
    else this.noteIds.set(name, id);
  }

  /** Writes or deletes a named text, and returns its ID, or NONE. A text that is too large only deletes the old one. */
  private setText(kind: "generation" | "note", name: string, text: string | undefined, oldId?: RecordId): RecordId {
    const body = text === undefined ? undefined : metadataBody({ kind, name, text });
    if (body !== undefined && fitsInFrame(body)) return this.records.put(body, oldId);
    if (oldId !== undefined) this.records.delete(oldId);
    return NONE;
  }

  private restoreMetadata(id: RecordId, metadata: Metadata): void {
    if (metadata.kind === "clear") {
      this.unfinishedClears.set(id, metadata);
    } else if (metadata.kind === "generation") {
      this.generationRecords.set(metadata.name, { id, text: metadata.text });
    } else {
      this.noteIds.set(metadata.name, id);
      this.restoredNotes.push([metadata.name, metadata.text]);
    }
  }
}

function* withoutKeys(ids: Iterable<RecordId>, excluded: ReadonlyMap<RecordId, unknown>): Generator<RecordId, void> {
  for (const id of ids) if (!excluded.has(id)) yield id;
}

function coverageOf(clear: StoredClear, keyOf: KeyOf): (number: number, key: DnKey, record: EntryRecord) => boolean {
  if ("backendId" in clear) return (number, _, { ref }) => number < clear.number && ref?.backendId === clear.backendId;
  const base = keyOf(clear.baseDn) ?? ROOT_KEY;
  return (number, key) => number < clear.number && isAtOrBelow(key, base);
}
