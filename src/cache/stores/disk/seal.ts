import { closeSync, fsyncSync, ftruncateSync, openSync, readFileSync, unlinkSync, writeSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import type { Extent } from "./log/segments.js";
import { StoreError } from "./store-error.js";
import { isNotFound, SEAL_FILE } from "./store-files.js";

export const FORMAT_VERSION = 2;

/** Smaller than a sector, so that it is written whole or not at all. */
const TEXT_LENGTH = 247;

/** What a seal says of its store. Format 1 has no `start`, and its `commit` is a count of batches. */
export type SealedState = ({ readonly format: 2 } & Extent) | { readonly format: 1; readonly commit: number };

type SealContent = SealedState & {
  /** The last run of the sidecar that had the store in service. */
  readonly run: string;
  /** The ID of the machine's boot in which the store was opened, or null once the store was closed and synced. */
  readonly boot: string | null;
};

/** The current run of the sidecar, whose ID is written into the seal. */
export interface SealOwner {
  readonly run: string;
  /** Calls `invalidate` now, and retries it in the background until it returns true. Returns the first result. */
  invalidateWithRetry(invalidate: () => boolean): boolean;
}

/**
 * A small file that proves that a persistent store has missed no change. It is kept outside the log, because a
 * log that has lost its last writes still looks consistent.
 */
export class Seal {
  private file: number | undefined;
  private state: SealedState | undefined;
  private isBroken = false;
  private bootAsFound: string | null = null;
  private readonly path: string;
  private readonly boot = bootId();

  constructor(
    directory: string,
    private readonly owner: SealOwner,
  ) {
    this.path = join(directory, SEAL_FILE);
  }

  create(extent: Extent): void {
    this.open("w", { format: FORMAT_VERSION, ...extent });
  }

  /**
   * Throws if the store cannot be trusted after `previousRun`. Otherwise it records this run at once, so that after a
   * kill during the slow checks that follow, the store does not seem to have missed a run.
   */
  reopen(previousRun: string | undefined): SealedState {
    const content = read(this.path);
    if (content?.format !== 1 && content?.format !== FORMAT_VERSION)
      throw new StoreError("its seal is missing or damaged");
    if (content.run !== previousRun) throw new StoreError("it was out of service for a run, and missed the changes");
    if (content.boot !== null && content.boot !== this.boot)
      throw new StoreError("the machine went down while it was open");
    this.bootAsFound = content.boot;
    this.open("r+", content);
    return content;
  }

  advance(extent: Extent): void {
    this.state = { format: FORMAT_VERSION, ...extent };
    this.write(this.boot);
  }

  /** Call it only after the log has been synced to disk. */
  close(): void {
    this.closeWith(null);
  }

  /** For a store that was reopened and took no change. If it had been closed cleanly, it still survives a reboot. */
  closeUnchanged(): void {
    errorOf(() => this.closeWith(this.bootAsFound));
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

  private open(flags: "w" | "r+", state: SealedState): void {
    this.file = openSync(this.path, flags, 0o600);
    this.state = state;
    this.write(this.boot);
    fsyncSync(this.file);
  }

  private closeWith(boot: string | null): void {
    this.write(boot);
    if (this.file !== undefined) fsyncSync(this.file);
    this.release();
  }

  private write(boot: string | null): void {
    const text = JSON.stringify({ ...this.state, run: this.owner.run, boot }).padEnd(TEXT_LENGTH);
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
