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
  /** The machine's boot during which the store was left open. Null: it was closed and synced. */
  readonly boot: string | null;
  /** The last commit that anyone may have been told of. */
  readonly commit: number;
}

/** The run of the sidecar that a seal speaks for. */
export interface SealOwner {
  readonly run: string;
  /** Makes the attempt now and, until it succeeds, again and again. Says whether it has. */
  invalidateWithRetry(invalidate: () => boolean): boolean;
}

/**
 * Vouches that a persistent store has missed no change. It is a file of its own because a database
 * that has lost its last writes looks perfectly sound from within.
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

  /** The commit that the store must have reached. Throws if it cannot be trusted after `previousRun`. */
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

  /** The database must be on the disk itself by now. */
  close(commit: number): void {
    this.write({ format: FORMAT_VERSION, run: this.owner.run, boot: null, commit });
    if (this.file !== undefined) fsyncSync(this.file);
    this.release();
  }

  /** Makes sure that the store is never restored. It needs no free space. False if the disk refuses even that. */
  break(): boolean {
    return this.owner.invalidateWithRetry(this.tryToBreak);
  }

  private readonly tryToBreak = (): boolean => {
    if (this.isBroken) return true;
    const { file } = this;
    const isEmptied = file !== undefined && errorOf(() => ftruncateSync(file)) === undefined;
    const error = errorOf(() => unlinkSync(this.path));
    // An open seal that is not at its path may have been moved with its directory, and come back.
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

/** Every format keeps the seal's outer form, so that any version can tell which one wrote a store. */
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
    // The minute of the boot. If it rounds the other way next time, that only costs the entries.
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
