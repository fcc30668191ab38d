import type { Logger } from "pino";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { Clock } from "../../../runtime/clock.js";
import { StartError } from "../../../runtime/start-error.js";
import { causeOf } from "../../../runtime/system-cause.js";
import type { Slot } from "../../index/slot.js";
import type { ClearScope, EntryRecord } from "../../record.js";
import type { Store } from "../store.js";
import type { DataDirectory } from "./data-directory.js";
import type { RecordLogOptions } from "./log/record-log.js";
import type { Extent } from "./log/segments.js";
import { RecordTable, type Restorer } from "./record-table.js";
import { entryRecordBytes } from "./records.js";
import { Seal } from "./seal.js";
import { noRoomToConvert, StoreError } from "./store-error.js";
import { isDiskFull, makeStoreDirectory, storesIn } from "./store-files.js";

export interface DiskStoreOptions extends Pick<RecordLogOptions, "bufferBytes"> {
  readonly level: string;
  readonly isPersistent: boolean;
  readonly dataDirectory: DataDirectory;
  readonly clock: Clock;
  readonly log: Logger;
  /** The store has lost all it held, so the index should forget those entries. */
  readonly onLoss: (store: DiskStore) => void;
  /** The store is back in service, and empty. */
  readonly onRecovery: (store: DiskStore) => void;
}

const RETRY_MS = 30_000;

/** A disk level's store. When its record log fails, it throws that away and later starts a new one. */
export class DiskStore implements Store {
  /** Where its files are, while it has any. */
  directory: string | undefined;
  wasRestored = false;
  /** Once true, the store never returns to service. */
  isClosed = false;
  private table: RecordTable | undefined;
  private hasWarnedOfDamage = false;
  private opening: Promise<void> | undefined;
  private retrying: Promise<void> | undefined;

  constructor(readonly options: DiskStoreOptions) {}

  get isUsable(): boolean {
    return this.table?.records.isUsable ?? false;
  }

  get isPersistent(): boolean {
    return this.options.isPersistent;
  }

  get memoryBytes(): number {
    return this.table?.memoryBytes ?? 0;
  }

  get generations(): ReadonlyMap<string, string> {
    return this.table?.generations ?? new Map();
  }

  /** Creates an empty log in a new directory. Throws a `StoreError` on failure. */
  async openEmpty(): Promise<void> {
    const { dataDirectory, level, isPersistent } = this.options;
    await dataDirectory.checkLevel(level);
    await dataDirectory.removeLeftovers();
    const directory = await makeStoreDirectory(dataDirectory.pathOf(level)).catch((error: unknown) => {
      throw new StoreError(causeOf(error));
    });
    const seal = isPersistent ? new Seal(directory, dataDirectory) : undefined;
    this.table = await RecordTable.create(this.recordLogOptions(directory, seal));
    this.directory = directory;
  }

  /**
   * Opens what the previous run left if that can be trusted, else starts empty. It rejects only if there is no room to
   * convert an older format.
   */
  openAtStart(): Promise<void> {
    this.opening = this.reopenOrOpenEmpty();
    return this.opening;
  }

  async restore(restorer: Restorer): Promise<void> {
    try {
      if (this.wasRestored) await this.table?.restore(restorer);
    } catch (error) {
      if (this.isUsable) this.takeOutOfService(causeOf(error));
    }
  }

  weigh(record: EntryRecord): number {
    return entryRecordBytes(record);
  }

  add(slot: Slot, record: EntryRecord): number {
    this.table?.add(slot, record);
    return 0;
  }

  read(slot: Slot): Uint8Array | undefined {
    if (!this.isUsable || !this.table?.has(slot)) return undefined;
    const encoded = this.table.read(slot);
    if (encoded === undefined && !this.hasWarnedOfDamage) {
      this.hasWarnedOfDamage = true;
      this.options.log.warn("the disk level has a damaged record; such entries are dropped as they are found");
    }
    return encoded;
  }

  delete(slot: Slot): void {
    if (this.table?.has(slot)) this.table.delete(slot);
  }

  beginClear(scope: ClearScope): () => void {
    return (this.options.isPersistent && this.table?.beginClear(scope)) || ((): void => {});
  }

  setGeneration(backendId: string, generation: string | undefined): void {
    if (this.options.isPersistent) this.table?.setGeneration(backendId, generation);
  }

  setNote(name: string, text: string | undefined): void {
    if (this.options.isPersistent) this.table?.setNote(name, text);
  }

  /** The previous run's notes. A second call gives none. */
  takeNotes(): [string, string][] {
    return this.table?.restoredNotes.splice(0) ?? [];
  }

  roomToWrite(): Eventually<void> {
    return this.table?.records.roomToWrite();
  }

  settled(): Eventually<void> {
    return this.table?.records.settled();
  }

  /** Leaves a persistent store for the next run, and removes any other. It never rejects. */
  async close(): Promise<void> {
    this.isClosed = true;
    // Another level may have ended the start. A store whose seal does not get this run's ID would be lost.
    await this.opening?.catch(() => {});
    await this.retrying;
    await this.table?.records.close().catch((error: unknown) => {
      this.options.log.warn({ cause: causeOf(error) }, "the disk level did not close cleanly");
    });
  }

  async discard(): Promise<void> {
    this.isClosed = true;
    await this.retrying;
    await this.table?.records.discard();
  }

  private async reopenOrOpenEmpty(): Promise<void> {
    const { dataDirectory, level, isPersistent } = this.options;
    try {
      await dataDirectory.checkLevel(level);
      const [newest] = isPersistent ? await storesIn(dataDirectory.pathOf(level)) : [];
      if (newest !== undefined) await this.reopen(newest);
      if (this.table === undefined) await this.openEmpty();
    } catch (error) {
      if (error instanceof StartError) throw error;
      this.takeOutOfService(causeOf(error));
    }
  }

  private async reopen(directory: string): Promise<void> {
    const { dataDirectory, log } = this.options;
    const seal = new Seal(directory, dataDirectory);
    try {
      const sealed = seal.reopen(dataDirectory.previousRun);
      const extent = sealed.format === 1 ? await this.migrate(directory, seal, sealed.commit) : sealed;
      this.table = await RecordTable.reopen(this.recordLogOptions(directory, seal), extent);
      [this.directory, this.wasRestored] = [directory, true];
    } catch (error) {
      if (error instanceof StartError) throw error;
      log.warn({ cause: causeOf(error) }, "the disk level is not restored, and starts empty");
      seal.break();
      await dataDirectory.removeStore(directory);
    }
  }

  /** LevelDB's files are left for `reopen`, which removes all that is not part of the log. */
  private async migrate(directory: string, seal: Seal, acknowledgedCommit: number): Promise<Extent> {
    this.options.log.info("converting the disk level's files to the current format");
    const { copyToLog } = await import("./format-1/migration.js");
    const extent = await copyToLog(directory, acknowledgedCommit).catch((error: unknown) => {
      if (!isDiskFull(error)) throw error;
      seal.closeUnchanged();
      throw noRoomToConvert(directory, error);
    });
    seal.advance(extent);
    return extent;
  }

  private recordLogOptions(directory: string, seal: Seal | undefined): RecordLogOptions {
    return {
      bufferBytes: this.options.bufferBytes,
      directory,
      seal,
      removeFiles: (): Promise<void> => this.options.dataDirectory.removeStore(directory),
      onFailure: (cause: string): void => this.takeOutOfService(cause),
    };
  }

  private takeOutOfService(cause: string): void {
    const { log, onLoss } = this.options;
    log.warn({ cause }, "the disk level is out of service and holds nothing; it is tried again every 30 s");
    this.retrying = this.table?.records.discard();
    onLoss(this);
    this.retryLater();
  }

  private retryLater(): void {
    this.options.clock.after(RETRY_MS, () => {
      if (!this.isClosed) this.retrying = this.retry();
    });
  }

  private async retry(): Promise<void> {
    try {
      await this.table?.records.discard();
      await this.openEmpty();
      this.options.onRecovery(this);
      this.options.log.info("the disk level is back in service");
    } catch {
      this.retryLater();
    }
  }
}
