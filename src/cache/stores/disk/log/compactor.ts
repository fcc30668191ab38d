import type { Eventually } from "../../../../runtime/async/eventually.js";
import { SliceScheduler, type Steps, waitFor } from "../../../../runtime/async/slice-scheduler.js";
import { type Allocate, scratchBuffer } from "./scratch-buffer.js";

const MIN_DEAD_BYTES = 512 * 1024;
/** At this pace, writers add at most a quarter of the live bytes while the compactor passes over all of those. */
const MOVED_PER_WRITTEN_BYTE = 4;
/** Writers wait while the compactor is further behind that pace than this. */
const MAX_LAG_BYTES = 32 * 2 ** 20;

export interface CompactedLog {
  readonly isUsable: boolean;
  readonly liveBytes: number;
  /** Of the records that are replaced or deleted, but come after the oldest live one. */
  readonly deadBytes: number;
  /** Returns how many bytes it has moved. */
  moveOldestToEnd(allocate: Allocate): Steps<number>;
  roomToMove(): Eventually<void>;
}

/** Frees the space of dead records. A log shrinks only at its start, so this moves the live records away from there. */
export class Compactor {
  private isRunning = false;
  private lagBytes = 0;
  private readonly waiters: (() => void)[] = [];

  constructor(
    private readonly log: CompactedLog,
    private readonly scheduler: SliceScheduler = new SliceScheduler(),
  ) {}

  /** Hears of each append other than its own. */
  written(bytes: number): void {
    if (this.isRunning) this.lagBytes += MOVED_PER_WRITTEN_BYTE * bytes;
    else this.startIfDue();
  }

  startIfDue(): void {
    if (this.isRunning || !this.isDue) return;
    this.isRunning = true;
    void this.scheduler.run(this.compact());
  }

  roomToWrite(): Eventually<void> {
    if (this.lagBytes > MAX_LAG_BYTES) return new Promise((wake) => this.waiters.push(wake));
  }

  private get isDue(): boolean {
    const { isUsable, deadBytes, liveBytes } = this.log;
    return isUsable && deadBytes > Math.max(MIN_DEAD_BYTES, liveBytes / 2);
  }

  private *compact(): Steps<void> {
    // The cache is in the middle of a change, and must not hear of a failure now.
    yield Promise.resolve();
    const allocate = scratchBuffer();
    while (this.isDue) {
      const movedBytes = yield* this.log.moveOldestToEnd(allocate);
      this.setLag(this.lagBytes - movedBytes);
      yield* waitFor(this.log.roomToMove());
      yield;
    }
    this.isRunning = false;
    this.setLag(0);
  }

  private setLag(bytes: number): void {
    this.lagBytes = Math.max(0, bytes);
    if (bytes <= MAX_LAG_BYTES) for (const wake of this.waiters.splice(0)) wake();
  }
}
