import type { Database } from "./database.js";
import { ENTRY_PREFIX, MAX_NUMBER, numberedKey } from "./records.js";

const MIN_DEAD_BYTES = 2 ** 20;
/** Closing the database waits for the part in progress. */
const PART_BYTES = 32 * 2 ** 20;

/** Gives space back. LevelDB does so only as new writes push old files down, so never after a clear. */
export class Compactor {
  private liveBytes = 0;
  private deadBytes = 0;
  private lowestDead = Infinity;
  private highestDead = 0;
  private isRunning = false;

  constructor(private readonly database: Database) {}

  added(bytes: number): void {
    this.liveBytes += bytes;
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

  /** If this fails, so does the next write, and that is reported. */
  private compact(from: number, to: number): Promise<void> {
    return this.database.compact(numberedKey(ENTRY_PREFIX, from), numberedKey(ENTRY_PREFIX, to)).catch(() => {});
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
