import { setTimeout as sleep } from "node:timers/promises";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { Database } from "./database.js";
import { ENTRY_PREFIX, MAX_NUMBER, numberedKey } from "./records.js";

const MIN_DEAD_BYTES = 2 ** 20;
/** Closing the database waits for the part in progress. */
const PART_BYTES = 32 * 2 ** 20;
/** So that a pass over the store frees more than is written meanwhile. LevelDB never ends a part while writes go on. */
const WRITE_BYTES_PER_PART = PART_BYTES / 4;
/** Twice what LevelDB aims for. */
const MAX_LEVEL1_TABLE_BYTES = 20 * 2 ** 20;
const POLL_MS = 10;
const MAX_POLLS = 200;

interface Part {
  readonly done: Promise<void>;
  writtenBytes: number;
}

/** Gives space back. LevelDB does so only as new writes push old files down, so never after a clear. */
export class Compactor {
  private liveBytes = 0;
  private deadBytes = 0;
  private lowestDead = Infinity;
  private highestDead = 0;
  private isRunning = false;
  private part: Part | undefined;

  constructor(private readonly database: Database) {}

  /** A record that the previous run left. */
  found(bytes: number): void {
    this.liveBytes += bytes;
  }

  added(bytes: number): void {
    this.liveBytes += bytes;
    if (this.part !== undefined) this.part.writtenBytes += bytes;
  }

  /** Holds writers back when they outrun it, but only until the part in progress is done. */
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

  /** The previous run may have ended before it gave its space back. `nextNumber` is above all that it left alive. */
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

  /** Our compactions go before LevelDB's own, and would grow slower and slower if those never had a turn. */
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
