import { closeSync, fsyncSync, ftruncateSync, openSync, readFileSync, unlinkSync, writeSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { StoreError } from "./store-error.js";
import { isNotFound, SEAL_FILE } from "./store-files.js";

export const FORMAT_VERSION = 1;

/** Smaller than a sector, so that it is written whole or not at all. */
const TEXT_LENGTH = 247;

interface SealContent {
  readonly format: number;
  /** The last run of the sidecar that had the store in service. */
  readonly run: string;
  /** The ID of the machine's boot in which the store was opened, or null once the store was closed and synced. */
  readonly boot: string | null;
  /** The last commit that may have been acknowledged to a caller. */
  readonly commit: number;
}

/** The current run of the sidecar, whose ID is written into the seal. */
export interface SealOwner {
  readonly run: string;
  /** Calls `invalidate` now, and retries it in the background until it returns true. Returns the first result. */
  invalidateWithRetry(invalidate: () => boolean): boolean;
}

/**
 * A small file that proves that a persistent store has missed no change. It is kept outside the database, because a
 * database that has lost its last writes still looks consistent.
 */
export class Seal {
  private file: number | undefined;
  private isBroken = false;
  private readonly path: string;
  private readonly boot = bootId();

  constructor(
    directory: string,
    private readonly owner: SealOwner,
  ) {
    this.path = join(directory, SEAL_FILE);
  }

  /** Returns the commit that the store must have reached. Throws if the store cannot be trusted after `previousRun`. */
  check(previousRun: string | undefined): number {
    const content = read(this.path);
    if (content?.format !== FORMAT_VERSION) throw new StoreError("its seal is missing or damaged");
    if (content.run !== previousRun) throw new StoreError("it was out of service for a run, and missed the changes");
    if (content.boot !== null && content.boot !== this.boot)
      throw new StoreError("the machine went down while it was open");
    return content.commit;
  }

  open(commit: number): void {
    this.file = openSync(this.path, commit === 0 ? "w" : "r+", 0o600);
    this.advance(commit);
    fsyncSync(this.file);
  }

  advance(commit: number): void {
    this.write({ format: FORMAT_VERSION, run: this.owner.run, boot: this.boot, commit });
  }

  /** Call it only after the database has been synced to disk. */
  close(commit: number): void {
    this.write({ format: FORMAT_VERSION, run: this.owner.run, boot: null, commit });
    if (this.file !== undefined) fsyncSync(this.file);
    this.release();
  }

  /** Invalidates the seal, so that the store is never restored. It works on a full disk. Returns false if it fails. */
  break(): boolean {
    return this.owner.invalidateWithRetry(this.tryToBreak);
  }

  private readonly tryToBreak = (): boolean => {
    if (this.isBroken) return true;
    const { file } = this;
    const isEmptied = file !== undefined && errorOf(() => ftruncateSync(file)) === undefined;
    const error = errorOf(() => unlinkSync(this.path));
    // If the seal is open, a missing path is not enough: its directory may have been moved, and could be moved back.
    this.isBroken = isEmptied || error === undefined || (file === undefined && isNotFound(error));
    if (this.isBroken) this.release();
    return this.isBroken;
  };

  private write(content: SealContent): void {
    const text = JSON.stringify(content).padEnd(TEXT_LENGTH);
    if (this.file !== undefined) writeSync(this.file, `${text}${checksumOf(text)}\n`, 0);
  }

  private release(): void {
    const { file } = this;
    if (file !== undefined) errorOf(() => closeSync(file));
    this.file = undefined;
  }
}

/** Every format keeps the seal's layout of JSON and a checksum, so that any version can read a store's format. */
export function formatOf(directory: string): number | undefined {
  return read(join(directory, SEAL_FILE))?.format;
}

function read(path: string): SealContent | undefined {
  try {
    const line = readFileSync(path, "utf8");
    const text = line.slice(0, -9);
    return line === `${text}${checksumOf(text)}\n` ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

function checksumOf(text: string): string {
  return crc32(text).toString(16).padStart(8, "0");
}

function bootId(): string {
  try {
    return readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  } catch {
    // Fall back on the boot time in minutes. If it rounds differently next time, the store merely starts empty.
    return String(Math.round((Date.now() / 1000 - uptime()) / 60));
  }
}

function errorOf(attempt: () => void): unknown {
  try {
    return attempt();
  } catch (error) {
    return error;
  }
}
