import type { Database } from "./database.js";
import { ENTRY_PREFIX, numberedKey } from "./records.js";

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

  private get isDue(): boolean {
    return this.database.isUsable && this.deadBytes > Math.max(MIN_DEAD_BYTES, this.liveBytes / 2);
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.isDue) {
      const [from, to] = [this.lowestDead, this.highestDead];
      const partLength = Math.ceil((to - from + 1) / Math.ceil((this.liveBytes + this.deadBytes) / PART_BYTES));
      [this.deadBytes, this.lowestDead, this.highestDead] = [0, Infinity, 0];
      for (let start = from; start <= to; start += partLength) {
        const keys = [numberedKey(ENTRY_PREFIX, start), numberedKey(ENTRY_PREFIX, start + partLength)] as const;
        // If this fails, so does the next write, and that is reported.
        await this.database.compact(...keys).catch(() => {});
      }
    }
    this.isRunning = false;
  }
}
