import { setTimeout as sleep } from "node:timers/promises";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { Database } from "./database.js";
import { ENTRY_PREFIX, MAX_NUMBER, numberedKey } from "./records.js";

const MIN_DEAD_BYTES = 2 ** 20;
/** Compaction runs in parts of about this size, because closing the database has to wait for the current part. */
const PART_BYTES = 32 * 2 ** 20;
/**
 * Writers are paused once they have written this much during one part, so that compaction frees more than they add.
 * LevelDB also does not finish a part while writes keep coming.
 */
const WRITE_BYTES_PER_PART = PART_BYTES / 4;
/** Twice LevelDB's own target size for its level 1. */
const MAX_LEVEL1_TABLE_BYTES = 20 * 2 ** 20;
const POLL_MS = 10;
const MAX_POLLS = 200;

interface Part {
  readonly done: Promise<void>;
  writtenBytes: number;
}

/**
 * Frees the disk space of deleted records. LevelDB compacts only when new writes push old files down its levels, so by
 * itself it would not free the space after a clear.
 */
export class Compactor {
  private liveBytes = 0;
  private deadBytes = 0;
  private lowestDead = Infinity;
  private highestDead = 0;
  private isRunning = false;
  private part: Part | undefined;

  constructor(private readonly database: Database) {}

  /** Counts a record that the previous run left. */
  found(bytes: number): void {
    this.liveBytes += bytes;
  }

  added(bytes: number): void {
    this.liveBytes += bytes;
    if (this.part !== undefined) this.part.writtenBytes += bytes;
  }

  /** Makes writers wait if they are faster than the compaction, but only until the current part is done. */
  roomToWrite(): Eventually<void> {
    return this.part !== undefined && this.part.writtenBytes > WRITE_BYTES_PER_PART ? this.part.done : undefined;
  }

  deleted(number: number, bytes: number): void {
    this.liveBytes -= bytes;
    this.deadBytes += bytes;
    this.lowestDead = Math.min(this.lowestDead, number);
    this.highestDead = Math.max(this.highestDead, number);
    if (!this.isRunning && this.isDue) void this.run();
  }

  /**
   * Frees space that the previous run ended too early to free. `nextNumber` is higher than the number of every live
   * record that it left.
   */
  async catchUp(nextNumber: number): Promise<void> {
    const deadBytes = (await this.database.fileBytes()) - this.liveBytes;
    if (!this.isWorthwhile(deadBytes)) return;
    await this.compact(nextNumber, MAX_NUMBER);
    this.deadBytes = Math.max(this.deadBytes, deadBytes);
    this.lowestDead = 0;
    this.highestDead = Math.max(this.highestDead, nextNumber);
    if (!this.isRunning) await this.run();
  }

  private isWorthwhile(deadBytes: number): boolean {
    return this.database.isUsable && deadBytes > Math.max(MIN_DEAD_BYTES, this.liveBytes / 2);
  }

  private async compact(from: number, to: number): Promise<void> {
    // If this fails, so does the next write, and that is reported.
    const part = { done: this.compactAfterLevelDb(from, to).catch(() => {}), writtenBytes: 0 };
    this.part = part;
    await part.done;
    if (this.part === part) this.part = undefined;
  }

  /**
   * First waits for LevelDB to shrink its level 1. Manual compactions take priority over LevelDB's own, and would get
   * slower and slower if those never ran.
   */
  private async compactAfterLevelDb(from: number, to: number): Promise<void> {
    const { database } = this;
    for (let i = 0; i < MAX_POLLS && database.level1TableBytes > MAX_LEVEL1_TABLE_BYTES; i++) await sleep(POLL_MS);
    await database.compact(numberedKey(ENTRY_PREFIX, from), numberedKey(ENTRY_PREFIX, to));
  }

  private get isDue(): boolean {
    return this.isWorthwhile(this.deadBytes);
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.isDue) {
      const [from, to] = [this.lowestDead, this.highestDead];
      const partLength = Math.ceil((to - from + 1) / Math.ceil((this.liveBytes + this.deadBytes) / PART_BYTES));
      [this.deadBytes, this.lowestDead, this.highestDead] = [0, Infinity, 0];
      for (let start = from; start <= to; start += partLength) await this.compact(start, start + partLength);
    }
    this.isRunning = false;
  }
}
