import { randomBytes } from "node:crypto";
import { closeSync, constants, fsyncSync, lstatSync, openSync, unlinkSync } from "node:fs";
import { access, mkdir, open, readdir, readFile, rmdir, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ClassicLevel } from "classic-level";
import type { Logger } from "pino";
import type { Clock } from "../../../runtime/clock.js";
import { StartError } from "../../../runtime/start-error.js";
import { causeOf } from "../../../runtime/system-cause.js";
import { FORMAT_VERSION, formatOf, type SealOwner } from "./seal.js";
import { noRoomToConvert, StoreError, unrecordedChange } from "./store-error.js";
import { isDiskFull, isLevelName, isNotFound, mayHaveSeal, removeStoreFiles, storesIn } from "./store-files.js";

/** Cannot clash with a level's directory, since a level's name has no dot. */
const OWN_DIRECTORY = ".ditcache";
const INVALIDATION_RETRY_MS = 250;

/**
 * The directory that holds all disk levels. It is locked against other processes, and records the ID of each run of the
 * sidecar, so that a store can tell whether it missed a run.
 */
export class DataDirectory implements SealOwner {
  readonly run: string = randomBytes(8).toString("hex");
  previousRun: string | undefined;
  private lock: ClassicLevel | undefined;
  private claiming: Promise<void> | undefined;
  /**
   * Invalidations that have failed so far. Until they succeed, a restart could restore stores that miss this run's
   * changes.
   */
  private readonly pendingInvalidations = new Set<() => boolean>();
  /** Stores that are out of service for good, and not removed yet. */
  private readonly leftovers = new Set<string>();
  private clock: Clock | undefined;
  private cancelRetry: (() => void) | undefined;
  private readonly runFile: string;

  constructor(readonly path: string) {
    this.runFile = join(path, OWN_DIRECTORY, "run");
  }

  /**
   * Throws if another process has the directory, or if it is full and has a store to convert. Otherwise a full or
   * read-only one only keeps disk levels out of service.
   */
  async enter(clock: Clock, log: Logger): Promise<void> {
    this.clock = clock;
    this.previousRun = await readFile(this.runFile, "utf8").catch(() => undefined);
    try {
      await this.claim();
    } catch (error) {
      if (error instanceof StartError) throw error;
      // Our own stores may be what fills the disk. LevelDB locks before it writes, so no other process has them.
      const storesToRemove = isDiskFull(error) ? await this.removableStores() : [];
      const unconverted = storesToRemove.find((store) => formatOf(store) === 1);
      if (unconverted !== undefined) throw noRoomToConvert(unconverted, error);
      // This run could not be recorded, so remove the previous run's ID to keep its stores from being restored. Try
      // even if no store is visible, since a level's volume may be unmounted for this run.
      if (!this.invalidatePreviousRun() && (await mayHaveSeal(this.path)))
        this.invalidateWithRetry(this.invalidatePreviousRun);
      for (const directory of storesToRemove) {
        log.warn({ directory, cause: causeOf(error) }, "the disk is full, so this store is removed to make room");
        await removeStoreFiles(directory);
      }
    }
  }

  invalidateWithRetry(invalidate: () => boolean): boolean {
    if (invalidate()) {
      this.pendingInvalidations.delete(invalidate);
      return true;
    }
    this.pendingInvalidations.add(invalidate);
    this.cancelRetry ??= this.clock?.after(INVALIDATION_RETRY_MS, () => {
      this.cancelRetry = undefined;
      this.retryInvalidations();
    });
    return false;
  }

  /** Throws if a restart could undo a change made now, by restoring a store that is out of service. */
  assertChangesDurable(): void {
    this.retryInvalidations();
    if (this.pendingInvalidations.size > 0) throw unrecordedChange();
  }

  pathOf(level: string): string {
    return join(this.path, level);
  }

  /** Throws a `StoreError` if the level could not keep its files here. It does not create the level's files. */
  async checkLevel(level: string): Promise<void> {
    try {
      await this.claim();
      const found = await stat(this.pathOf(level)).catch(() => undefined);
      if (found?.isDirectory() === false) throw new StoreError("a file is in the place of its directory");
      await access(found ? this.pathOf(level) : this.path, constants.W_OK);
    } catch (error) {
      throw new StoreError(causeOf(error));
    }
    const format = (await storesIn(this.pathOf(level))).map(formatOf).find(isNewer);
    if (format !== undefined)
      throw new StoreError(`its files have format ${format}, from a newer ditcache, and are left untouched`);
  }

  /** Removes the stores that can never be restored again, and returns where they were. */
  async removeStoresExcept(inUse: readonly string[]): Promise<string[]> {
    for (const store of await this.removableStores()) if (!inUse.includes(store)) this.leftovers.add(store);
    return this.removeLeftovers();
  }

  /** If the removal fails, `removeLeftovers` tries it again later. It never rejects. */
  async removeStore(store: string): Promise<void> {
    if (!(await removeStoreFiles(store))) this.leftovers.add(store);
  }

  /**
   * Returns the stores that it removed. Call it before making a store, which needs their space and may reuse a name.
   */
  async removeLeftovers(): Promise<string[]> {
    const stores = this.lock === undefined ? [] : [...this.leftovers];
    for (const store of stores) {
      if (this.leftovers.delete(store) && !isNewer(formatOf(store))) await this.removeStore(store);
    }
    return stores.filter((store) => !this.leftovers.has(store));
  }

  async leave(): Promise<void> {
    this.retryInvalidations();
    this.cancelRetry?.();
    await this.lock?.close();
  }

  private claim(): Promise<void> {
    this.claiming ??= this.lockAndRecordRun().catch((error: unknown) => {
      this.claiming = undefined;
      throw error;
    });
    return this.claiming;
  }

  private async lockAndRecordRun(): Promise<void> {
    const own = join(this.path, OWN_DIRECTORY);
    await mkdir(own, { recursive: true, mode: 0o700 });
    this.lock ??= await this.takeLock(join(own, "lock"));
    // An empty directory in the file's place would keep every disk level out of service.
    await rmdir(this.runFile).catch(() => {});
    for (const path of [this.runFile, own]) {
      // Overwrite the old ID in place. If the file were emptied first, a full disk or a kill could leave it so.
      const file = await open(path, path === own ? "r" : constants.O_WRONLY | constants.O_CREAT, 0o600);
      try {
        if (path !== own) {
          await file.writeFile(this.run);
          await file.truncate(this.run.length);
        }
        await file.sync();
      } finally {
        await file.close();
      }
    }
    this.pendingInvalidations.delete(this.invalidatePreviousRun);
  }

  /** Node.js has no file locks, so this opens an empty LevelDB for its lock, which the kernel releases on exit. */
  private async takeLock(directory: string, mayRetry = true): Promise<ClassicLevel> {
    const lock = new ClassicLevel(directory);
    try {
      await lock.open();
      return lock;
    } catch (error) {
      // LevelDB reports any failure to lock as LEVEL_LOCKED; only these mean that someone holds it.
      if (/temporarily unavailable|already held/i.test(causeOf(error))) {
        throw new StartError(`the data directory ${this.path} is in use by another ditcache`);
      }
      if (!mayRetry) throw error;
      await removeStoreFiles(directory);
      return this.takeLock(directory, false);
    }
  }

  private retryInvalidations(): void {
    for (const invalidate of this.pendingInvalidations) this.invalidateWithRetry(invalidate);
  }

  private readonly invalidatePreviousRun = (): boolean => {
    try {
      if (!lstatSync(this.runFile).isDirectory()) unlinkSync(this.runFile);
    } catch (error) {
      return isNotFound(error);
    }
    tryToSync(dirname(this.runFile));
    return true;
  };

  private async removableStores(): Promise<string[]> {
    const levels = await readdir(this.path).catch(() => []);
    const stores = await Promise.all(levels.filter(isLevelName).map((level) => storesIn(this.pathOf(level))));
    return stores.flat().filter((store) => !isNewer(formatOf(store)));
  }
}

/** Syncs a directory, so that a power cut cannot undo a removal in it. A failure is no reason to refuse changes. */
function tryToSync(directory: string): void {
  try {
    const file = openSync(directory, "r");
    try {
      fsyncSync(file);
    } finally {
      closeSync(file);
    }
  } catch {}
}

function isNewer(format: number | undefined): boolean {
  return format !== undefined && format > FORMAT_VERSION;
}
