import { randomBytes } from "node:crypto";
import { constants, rmSync } from "node:fs";
import { access, mkdir, open, readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { StartError } from "../../../runtime/start-error.js";
import { unrecordedChange } from "./database.js";
import { FORMAT_VERSION, formatOf } from "./seal.js";
import { causeOf, StoreError } from "./store-error.js";
import { removeStoreFiles, storesIn } from "./store-files.js";

/** No level's name has a dot. */
const OWN_DIRECTORY = ".ditcache";

/**
 * The directory of all disk levels. It keeps other processes out, and notes every run of the sidecar,
 * so that a store can tell whether it missed one.
 */
export class DataDirectory {
  readonly run: string = randomBytes(8).toString("hex");
  previousRun: string | undefined;
  private lock: ClassicLevel | undefined;
  private claiming: Promise<void> | undefined;
  /** A store of the previous run could still be restored, although this run's changes pass it by. */
  private isPreviousRunLive = false;
  private readonly runFile: string;

  constructor(readonly path: string) {
    this.runFile = join(path, OWN_DIRECTORY, "run");
  }

  /** Throws if another process has the directory. A full or read-only one only keeps disk levels out of service. */
  async enter(): Promise<void> {
    // Where this run cannot look, as under another user, there may be stores that a later run can restore.
    let isHidden = false;
    this.previousRun = await readFile(this.runFile, "utf8").catch(({ code }: NodeJS.ErrnoException) => {
      isHidden = code !== "ENOENT" && code !== "ENOTDIR";
      return undefined;
    });
    try {
      await this.claim();
    } catch (error) {
      if (error instanceof StartError) throw error;
      this.isPreviousRunLive = isHidden || (await this.allStores()).some((store) => formatOf(store) !== undefined);
      this.endPreviousRun();
    }
  }

  /** Throws unless a change made now is safe from the previous run's stores. */
  checkChangeHolds(): void {
    if (!this.endPreviousRun()) throw unrecordedChange();
  }

  pathOf(level: string): string {
    return join(this.path, level);
  }

  /** Throws a `StoreError` if the level could not keep its files here. It makes none of them. */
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
    if (this.lock === undefined) return [];
    const unused = (await this.allStores()).filter((store) => !inUse.includes(store) && !isNewer(formatOf(store)));
    for (const store of unused) await removeStoreFiles(store);
    return unused;
  }

  async leave(): Promise<void> {
    await this.lock?.close();
  }

  private claim(): Promise<void> {
    this.claiming ??= this.lockAndNoteRun().catch((error: unknown) => {
      this.claiming = undefined;
      throw error;
    });
    return this.claiming;
  }

  private async lockAndNoteRun(): Promise<void> {
    const own = join(this.path, OWN_DIRECTORY);
    await mkdir(own, { recursive: true, mode: 0o700 });
    this.lock ??= await this.takeLock(join(own, "lock"));
    for (const path of [this.runFile, own]) {
      const file = await open(path, path === own ? "r" : "w", 0o600);
      try {
        if (path !== own) await file.writeFile(this.run);
        await file.sync();
      } finally {
        await file.close();
      }
    }
    this.isPreviousRunLive = false;
  }

  /** Node.js has no file locks, but an empty LevelDB does, and the kernel ends it with the process. */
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

  private endPreviousRun(): boolean {
    try {
      if (this.isPreviousRunLive) rmSync(this.runFile, { force: true });
      this.isPreviousRunLive = false;
      return true;
    } catch {
      return false;
    }
  }

  private async allStores(): Promise<string[]> {
    const levels = await readdir(this.path).catch(() => []);
    return (await Promise.all(levels.map((level) => storesIn(this.pathOf(level))))).flat();
  }
}

function isNewer(format: number | undefined): boolean {
  return format !== undefined && format > FORMAT_VERSION;
}
