import { basename } from "node:path";
import { ClassicLevel } from "classic-level";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import { causeOf } from "../../../runtime/system-cause.js";
import { COMMIT_KEY, checksumOf, isIntact, jsonOf, jsonRecord, type StoredRecord } from "./records.js";
import type { Seal } from "./seal.js";
import { StoreError, unrecordedChange } from "./store-error.js";
import { fileBytesOf, removeFile } from "./store-files.js";
import { damagedTablesIn } from "./table-check.js";
import { type Write, WriteQueue } from "./write-queue.js";

export interface DatabaseOptions {
  readonly directory: string;
  /** Only a persistent store has one. */
  readonly seal: Seal | undefined;
  readonly bufferBytes: number;
  /** How much of its files LevelDB may map into memory. */
  readonly mappedBytes: number;
  /** Called once, when the database is discarded. It must not reject. */
  readonly removeFiles: () => Promise<void>;
  /** Called once, when a write fails. The database is unusable from then on. */
  readonly onFailure: (cause: string) => void;
}

/**
 * Totals over all records, written with every batch. Damage can make LevelDB lose a deletion, which the records' own
 * checksums would not reveal.
 */
interface Commit {
  number: number;
  recordCount: number;
  checksumSum: number;
}

const FILE_BYTES = 2 ** 20;

/** Wraps LevelDB and verifies all that it returns, so that callers get exactly the records written, or none. */
export class Database {
  private state: "open" | "closed" | "invalid" = "open";
  private removal: Promise<void> | undefined;
  private last: Commit = { number: 0, recordCount: 0, checksumSum: 0 };
  private readonly level: ClassicLevel<string, Buffer>;
  private readonly queue = new WriteQueue((batch) => this.commit(batch));

  private constructor(
    private readonly options: DatabaseOptions,
    createIfMissing: boolean,
  ) {
    this.level = new ClassicLevel(options.directory, {
      createIfMissing,
      valueEncoding: "buffer",
      cacheSize: Math.min(options.bufferBytes, 2 ** 32 - 1),
      maxFileSize: FILE_BYTES,
      maxOpenFiles: Math.min(1000, Math.floor(options.mappedBytes / FILE_BYTES)),
    });
  }

  static create(options: DatabaseOptions): Promise<Database> {
    return new Database(options, true).opening(async (database) => {
      await database.level.open();
      options.seal?.open(0);
    });
  }

  /** Opens what `previousRun` left, after reading all of it. If anything is in doubt, it throws. */
  static async reopen(options: DatabaseOptions & { seal: Seal }, previousRun: string | undefined): Promise<Database> {
    const acknowledgedCommit = options.seal.check(previousRun);
    // Update the seal before the slow checks, so that after a kill during them the store does not seem to have missed a
    // run.
    options.seal.open(acknowledgedCommit);
    // A kill leaves half-written tables that LevelDB does not need. If it needs one of these, it refuses to open.
    const damaged = await damagedTablesIn(options.directory);
    for (const table of damaged) {
      if (!(await removeFile(table))) throw new StoreError("a damaged table cannot be removed");
    }
    // Construct the database only after the check, because classic-level starts to open it at once.
    return new Database(options, false).opening(async (database) => {
      await database.level.open().catch((error: unknown) => {
        const names = damaged.map((table) => basename(table)).join(", ");
        throw names === "" ? error : new StoreError(`damaged tables: ${names}; without them: ${causeOf(error)}`);
      });
      await database.verify(acknowledgedCommit);
      // Responses may now depend on any restored commit, even one that was not acknowledged before a kill.
      options.seal.advance(database.last.number);
    });
  }

  get isUsable(): boolean {
    return this.state === "open";
  }

  /** The key must not be in use. */
  put(record: StoredRecord): void {
    if (this.isUsable) this.queue.add({ key: record.key, value: record.value, checksum: checksumOf(record) });
  }

  delete(key: string, checksum: number): void {
    if (this.isUsable) this.queue.add({ key, value: undefined, checksum });
  }

  /** Undefined if the record is missing or damaged. */
  get(key: string, checksum: number): StoredRecord | undefined {
    try {
      const value = this.queue.peek(key) ?? this.level.getSync(key);
      const record = value && { key, value };
      return record && isIntact(record) && checksumOf(record) === checksum ? record : undefined;
    } catch {
      return undefined;
    }
  }

  /** The committed records in a range of keys, a few hundred at a time. */
  async *records(range: { gte?: string; lt?: string }): AsyncGenerator<StoredRecord[], void> {
    const iterator = this.level.iterator({ ...range, highWaterMarkBytes: 256 * 1024 });
    try {
      for (let pairs = await iterator.nextv(500); pairs.length > 0; pairs = await iterator.nextv(500)) {
        const records = pairs.map(([key, value]) => ({ key, value }));
        if (!records.every(isIntact)) throw new StoreError("a record's checksum is wrong");
        yield records;
      }
    } finally {
      await iterator.close();
    }
  }

  async lastKeyBefore(key: string): Promise<string | undefined> {
    return (await this.level.keys({ lt: key, reverse: true, limit: 1 }).all())[0];
  }

  fileBytes(): Promise<number> {
    return fileBytesOf(this.options.directory);
  }

  /** The size of LevelDB's level 1, which it rewrites in full whenever it merges in new writes. */
  get level1TableBytes(): number {
    const stats = this.isUsable ? this.level.getProperty("leveldb.stats") : "";
    return 2 ** 20 * Number(/^ +1 +\d+ +(\d+)/m.exec(stats)?.[1] ?? 0);
  }

  async compact(fromKey: string, toKey: string): Promise<void> {
    await this.queue.flushed();
    if (this.isUsable) await this.level.compactRange(fromKey, toKey);
  }

  roomToWrite(): Eventually<void> {
    return this.queue.isBacklogged ? this.queue.flushed() : undefined;
  }

  /**
   * Resolves once a restart cannot undo the changes so far. After a failed write that holds only if the seal can be
   * broken, so that the store is never restored; otherwise this fails.
   */
  settled(): Eventually<void> {
    const { seal } = this.options;
    if (seal === undefined) return this.roomToWrite();
    return andThen(this.queue.flushed(), () => {
      if (!this.isUsable && !seal.break()) throw unrecordedChange();
    });
  }

  async close(): Promise<void> {
    const { seal } = this.options;
    if (seal === undefined || !this.isUsable) return this.discard();
    // From here on writes are ignored, and a change that comes late breaks the seal through `settled`.
    this.state = "closed";
    await this.queue.flushed();
    await this.level.put(COMMIT_KEY, jsonRecord(COMMIT_KEY, this.last).value, { sync: true });
    await this.level.close();
    seal.close(this.last.number);
  }

  /** Never rejects. It removes the files only once, because a new store may later reuse the directory's name. */
  discard(): Promise<void> {
    this.state = "invalid";
    this.options.seal?.break();
    const { removeFiles } = this.options;
    this.removal ??= this.level.close().then(removeFiles, removeFiles);
    return this.removal;
  }

  private async opening(open: (database: Database) => Promise<void>): Promise<Database> {
    try {
      await open(this);
      return this;
    } catch (error) {
      await this.discard();
      throw new StoreError(causeOf(error));
    }
  }

  private async verify(acknowledgedCommit: number): Promise<void> {
    let recordCount = 0;
    let checksumSum = 0;
    for await (const records of this.records({})) {
      for (const record of records) {
        if (record.key === COMMIT_KEY) {
          this.last = jsonOf(record);
        } else {
          recordCount++;
          checksumSum = (checksumSum + checksumOf(record)) | 0;
        }
      }
    }
    if (this.last.number < acknowledgedCommit) throw new StoreError("its last writes are missing");
    if (this.last.recordCount !== recordCount || this.last.checksumSum !== checksumSum) {
      throw new StoreError("its records are not those that were written");
    }
  }

  private async commit(batch: readonly Write[]): Promise<void> {
    if (this.state === "invalid") return;
    const { last } = this;
    last.number++;
    for (const { value, checksum } of batch) {
      const sign = value === undefined ? -1 : 1;
      last.recordCount += sign;
      last.checksumSum = (last.checksumSum + sign * checksum) | 0;
    }
    try {
      // The commit record goes first. After a large entry, it would make LevelDB copy the batch to a buffer twice the
      // size.
      await this.level.batch(
        [jsonRecord(COMMIT_KEY, last), ...batch].map(({ key, value }) =>
          value ? { type: "put", key, value } : { type: "del", key },
        ),
      );
      this.options.seal?.advance(last.number);
    } catch (error) {
      const wasUsable = this.isUsable;
      this.state = "invalid";
      this.options.seal?.break();
      if (wasUsable) this.options.onFailure(causeOf(error));
    }
  }
}
