import { getHeapSpaceStatistics, type HeapSpaceInfo, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import type { Clock } from "../clock.js";

const YOUNG_GARBAGE_BYTES = 8 * 2 ** 20;
/** The buffers of a message this large usually survive a minor collection or two, so only a full one frees them. */
const OLD_MESSAGE_BYTES = 256 * 1024;
const OLD_GARBAGE_SHARE = 1 / 12;
const TUNE_INTERVAL_MS = 250;
/** V8's own range for heap growth, in percent of the heap that is left after a full collection. */
const [LEAST_GROWTH, MOST_GROWTH] = [10, 300];
/**
 * Node.js allocates the header values of each HTTP/2 request in the old generation, and a full collection frees them all
 * in one pause, which takes about a millisecond for each thousand calls.
 */
const CALLS_PER_COLLECTION = 10_000;
/** At each tuning, the weight that is left to the earlier calls and growth. */
const DECAY = 0.9;
const YOUNG_SPACE_SHARE = 1 / 12;
/** Node.js 20 does not grow the young generation beyond this size anyway. */
const LEAST_YOUNG_SPACE_BYTES = 32 * 2 ** 20;
/**
 * A small buffer that waits for a slow reader keeps its whole pool alive, so pools are kept smaller than the 64 KiB of
 * Node.js 26.
 */
const POOL_BYTES = 8 * 1024;

/**
 * Starts garbage collection early enough to stay under the memory limit, which V8 does not know.
 *
 * V8 schedules collections by the objects allocated, and a message of stored bytes allocates few. Left alone, small
 * buffers pile up until they trigger a full collection, which costs fifty times as much as a minor one, and large
 * buffers pile up until they pass the memory limit. V8 also lets its heap grow fourfold between full collections, and
 * sizes its young generation by the machine's memory.
 */
export class GcTuner {
  private youngBytes = 0;
  private oldBytes = 0;
  private recentCalls = 0;
  private recentGrowthBytes = 0;
  private oldSpaceBytes = Infinity;
  private growthPercent = MOST_GROWTH;
  private youngGrowthFactor = 2;
  private readonly collect: (options?: { type: "minor" }) => void;

  constructor(
    private readonly memoryLimitBytes: number,
    private readonly clock: Clock,
  ) {
    setFlagsFromString("--expose-gc");
    this.collect = runInNewContext("globalThis.gc ?? (() => {})");
    Buffer.poolSize = POOL_BYTES;
    this.tune();
  }

  /** Reports that buffers of this total size will be garbage by the next turn of the event loop. */
  discarded(bytes: number): void {
    const wasDue = this.youngBytes >= YOUNG_GARBAGE_BYTES;
    this.youngBytes += bytes;
    if (bytes >= OLD_MESSAGE_BYTES) this.oldBytes += bytes;
    if (!wasDue && this.youngBytes >= YOUNG_GARBAGE_BYTES) setImmediate(this.collectDue);
  }

  countCall(): void {
    this.recentCalls++;
  }

  private tune(): void {
    for (const space of getHeapSpaceStatistics()) {
      if (space.space_name === "new_space") this.limitYoungGrowth(space);
      if (space.space_name === "old_space") this.limitOldGrowth(space);
    }
    this.clock.after(TUNE_INTERVAL_MS, () => this.tune());
  }

  /**
   * V8 reads the young generation's maximum size only at startup, but reads the growth factor each time it grows, so a
   * factor of 1 stops the growth. The generation consists of two semi-spaces of equal size.
   */
  private limitYoungGrowth({ space_used_size, space_available_size }: HeapSpaceInfo): void {
    const bytes = 2 * (space_used_size + space_available_size);
    const allowed = Math.max(LEAST_YOUNG_SPACE_BYTES, YOUNG_SPACE_SHARE * this.memoryLimitBytes);
    const factor = 2 * bytes <= allowed ? 2 : 1;
    if (factor !== this.youngGrowthFactor) setFlagsFromString(`--semi-space-growth-factor=${factor}`);
    this.youngGrowthFactor = factor;
  }

  private limitOldGrowth({ space_used_size }: HeapSpaceInfo): void {
    const garbageBytes = Math.min(OLD_GARBAGE_SHARE * this.memoryLimitBytes, this.growthByCalls(space_used_size));
    const allowed = (100 * garbageBytes) / space_used_size;
    const percent = Math.min(MOST_GROWTH, Math.max(LEAST_GROWTH, 10 * Math.floor(allowed / 10)));
    // Zero leaves it to V8.
    if (percent !== this.growthPercent)
      setFlagsFromString(`--heap-growing-percent=${percent < MOST_GROWTH ? percent : 0}`);
    this.growthPercent = percent;
  }

  /** How much the old generation has lately grown in the course of `CALLS_PER_COLLECTION` calls. */
  private growthByCalls(oldSpaceBytes: number): number {
    this.recentGrowthBytes = DECAY * this.recentGrowthBytes + Math.max(0, oldSpaceBytes - this.oldSpaceBytes);
    this.oldSpaceBytes = oldSpaceBytes;
    const bytes = this.recentCalls < 1 ? Infinity : (CALLS_PER_COLLECTION * this.recentGrowthBytes) / this.recentCalls;
    this.recentCalls *= DECAY;
    return bytes;
  }

  private readonly collectDue = (): void => {
    this.youngBytes = 0;
    if (this.oldBytes < OLD_GARBAGE_SHARE * this.memoryLimitBytes) return void this.collect({ type: "minor" });
    this.oldBytes = 0;
    this.collect();
  };
}
