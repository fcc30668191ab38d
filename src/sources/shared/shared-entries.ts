import type { EntryKey } from "../../cache/record.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import { MAX_ENTRY_BYTES } from "../../ldap/entry.js";
import type { Schema } from "../../ldap/schema/schema.js";
import { Batcher } from "../../runtime/async/batcher.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Clock } from "../../runtime/clock.js";
import type { Keys } from "./keys.js";
import type { Publisher } from "./publisher.js";
import type { RedisConnection } from "./redis-connection.js";
import type { SharedSettings } from "./settings.js";
import { decodeRecord, type SharedEntry, type SharedRecord } from "./shared-record.js";
import type { Subscriber } from "./subscriber.js";

export interface EntriesDeps {
  readonly settings: SharedSettings;
  readonly keys: Keys;
  readonly publisher: Publisher;
  readonly subscriber: Subscriber;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly connection: () => RedisConnection;
}

const BATCH_ENTRIES = 500;
const BATCH_BYTES = 2 * 2 ** 20;
/** Longer records are read again whole, one at a time, so that a batch cannot take gigabytes. */
const FIRST_READ_BYTES = 32 * 1024;
const LARGE_READS_BYTES = 32 * 2 ** 20;
const HEADER_BYTES = 4096;

/**
 * The entries in Redis. A record counts only if the log says that no change has touched it since its
 * stamp, so neither a late write nor an eviction can bring an old entry back.
 */
export class SharedEntries {
  readonly counts = { hit: 0, miss: 0, error: 0 };
  private readonly reads: Batcher<EntryKey, SharedRecord | undefined>;
  private readonly fills: Batcher<SharedRecord, unknown>;
  private readonly deletions: Batcher<DnKey, void>;
  private lastFill: Promise<unknown> | undefined;

  constructor(private readonly deps: EntriesDeps) {
    const { settings, keys, clock, connection } = deps;
    const limits = { items: BATCH_ENTRIES, bytes: BATCH_BYTES, waitMs: settings.timeoutMs };
    this.reads = new Batcher((names) => this.readAll(names), limits, clock);
    this.fills = new Batcher((records) => this.writeAll(records), limits, clock);
    this.deletions = new Batcher(
      async (dns) => Promise.all(dns.map((dn) => connection().delete(keys.ofDn(dn)))),
      limits,
      clock,
    );
  }

  /** Undefined if Redis lacks the entry, or cannot say. */
  async read(name: EntryKey): Promise<SharedEntry | undefined> {
    try {
      const record = await this.reads.add(name);
      this.counts[record === undefined ? "miss" : "hit"]++;
      return record;
    } catch {
      this.counts.error++;
      return undefined;
    }
  }

  /**
   * Writes a fill to Redis. The caller must know of no change to the entry since it was fetched. It never rejects,
   * because a failed write only costs other sidecars a miss.
   */
  async offer(entry: SharedEntry): Promise<void> {
    const { isLive, stamp } = this.deps.subscriber;
    if (!isLive || stamp === undefined) return;
    this.lastFill = this.fills.add({ ...entry, ...stamp }, entry.encoded.length).catch(() => {});
    await this.lastFill;
  }

  /** Deletes a record, even one just offered, without telling the other sidecars. It never rejects. */
  async discard(key: DnKey): Promise<void> {
    await this.lastFill;
    await this.deletions.add(key).catch(() => {});
  }

  room(): Eventually<void> {
    return this.fills.room();
  }

  private async readAll(names: readonly EntryKey[]): Promise<(SharedRecord | undefined)[]> {
    const { publisher, connection: currentConnection } = this.deps;
    if (!(await publisher.isCaughtUp())) throw new Error("changes are owed");
    const connection = currentConnection();
    const starts = await Promise.all(names.map((name) => this.readStart(connection, name)));
    const records: (SharedRecord | undefined)[] = [];
    let largeBytes = 0;
    for (const [i, { key, start }] of starts.entries()) {
      const isLarge = start.length === FIRST_READ_BYTES && largeBytes < LARGE_READS_BYTES;
      const value = isLarge ? await connection.read(key, HEADER_BYTES + MAX_ENTRY_BYTES) : start;
      if (isLarge) largeBytes += value.length;
      records.push(this.decodeMatching(names[i] as EntryKey, value));
    }

    const found = records.filter((record) => record !== undefined);
    if (found.length === 0) return records;
    const { epoch, touchedAt } = await connection.check(found);
    // The check itself may have shown that Redis has lost changes.
    if (publisher.owedCount > 0) throw new Error("changes are owed");
    const current = new Set(found.filter((record, i) => isCurrent(record, epoch, touchedAt[i] as number)));
    return records.map((record) => (record !== undefined && current.has(record) ? record : undefined));
  }

  private async readStart(connection: RedisConnection, name: EntryKey): Promise<{ key: string; start: Buffer }> {
    const { keys } = this.deps;
    const key =
      typeof name === "string" ? keys.ofDn(name) : (await connection.read(keys.ofId(name), HEADER_BYTES)).toString();
    return { key, start: key === "" ? Buffer.alloc(0) : await connection.read(key, FIRST_READ_BYTES) };
  }

  private decodeMatching(name: EntryKey, value: Buffer): SharedRecord | undefined {
    const record = value.length === 0 ? undefined : decodeRecord(value, this.deps.schema);
    if (record === undefined || record.expiresAt <= this.deps.clock.now()) return undefined;
    const { key, ref } = record;
    const matches =
      typeof name === "string" ? key === name : ref?.backendId === name.backendId && ref.entryId === name.entryId;
    return matches ? record : undefined;
  }

  private async writeAll(records: readonly SharedRecord[]): Promise<unknown[]> {
    const connection = this.deps.connection();
    const { epoch, touchedAt } = await connection.check(records);
    return Promise.allSettled(
      records.map((record, i) => {
        const at = touchedAt[i] as number;
        return isCurrent(record, epoch, at) ? connection.write(record, at) : undefined;
      }),
    );
  }
}

function isCurrent(record: SharedRecord, epoch: string, touchedAt: number): boolean {
  return record.epoch === epoch && record.position >= touchedAt;
}
