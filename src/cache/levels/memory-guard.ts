import type { Logger } from "pino";
import type { SliceScheduler, Steps } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import { LogRateLimiter } from "../../runtime/log-rate-limiter.js";
import type { MemoryGauge } from "../../runtime/memory/memory-gauge.js";
import type { Level } from "./level.js";
import type { Levels } from "./levels.js";

export interface GuardOptions {
  readonly memoryLimitBytes: number;
  readonly gauge: MemoryGauge;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}

export interface Shed {
  readonly removedCount: number;
  readonly freedBytes: number;
}

const CHECK_MS = 50;
/** The rest of the limit is for requests in flight, and garbage that comes between two checks. */
const TARGET_SHARE = 0.8;
/** One message of the largest size needs this much, however small the limit; but it gets no more than a share of that. */
const HEADROOM_BYTES = 150 * 2 ** 20;
const LEAST_TARGET_SHARE = 0.6;
const CRITICAL_SHARE = 0.9;
/** So that a limit too small for Node.js itself still leaves a cache. */
const FLOOR_SHARE = 1 / 32;
const SMALL_LEVEL_ENTRIES = 1000;

/** Keeps the process within its memory limit, by giving the cache what the rest of the process leaves. */
export class MemoryGuard {
  /** What the process left of its limit at the last check. */
  freeBytes = 0;
  private isShedding = false;
  private isCritical = false;
  private readonly warningLimiter: LogRateLimiter;
  private cancelCheck: (() => void) | undefined;

  constructor(
    private readonly levels: Levels,
    private readonly options: GuardOptions,
  ) {
    this.warningLimiter = new LogRateLimiter(options.clock);
  }

  /** Whether something that can never be evicted may grow. */
  get hasRoom(): boolean {
    return !this.isCritical;
  }

  start(): void {
    this.check();
    this.cancelCheck = this.options.clock.after(CHECK_MS, () => this.start());
  }

  stop(): void {
    this.cancelCheck?.();
  }

  /** `HandleLowMemory`: half of each soft level and a tenth of each memory level, or all of a small one. */
  *shedShares(): Steps<Shed> {
    const shed = { removedCount: 0, freedBytes: 0 };
    for (const level of [...this.levels.retired, ...this.levels.inService]) {
      for (let left = shareToShed(level); left > 0 && level.entryCount > 0; left--) {
        const { sizeBytes } = level;
        this.levels.evictOne(level, "low_memory");
        shed.removedCount++;
        shed.freedBytes += sizeBytes - level.sizeBytes;
        yield;
      }
    }
    return shed;
  }

  private check(): void {
    const { levels } = this;
    const { memoryLimitBytes, gauge, scheduler } = this.options;
    const { residentBytes, heapShare } = gauge.read();
    this.freeBytes = memoryLimitBytes - residentBytes;
    const targetShare = Math.max(LEAST_TARGET_SHARE, Math.min(TARGET_SHARE, 1 - HEADROOM_BYTES / memoryLimitBytes));
    const spareBytes = targetShare * memoryLimitBytes - residentBytes;
    // Entries are not on V8's heap, but the templates that they keep alive are.
    const growthBytes = heapShare > TARGET_SHARE ? Math.min(spareBytes, -0.01 * levels.memoryBytes) : spareBytes;
    levels.allowanceBytes = Math.max(levels.memoryBytes + growthBytes, FLOOR_SHARE * memoryLimitBytes);
    this.isCritical = residentBytes > CRITICAL_SHARE * memoryLimitBytes || heapShare > TARGET_SHARE;
    if (!this.isShedding && levels.memoryBytes > levels.allowanceBytes) void scheduler.run(this.shedExcess());
  }

  /** Disk levels are left alone, since evicting from them frees only rows of the index, and those not at once. */
  private *shedExcess(): Steps<void> {
    const { levels } = this;
    this.isShedding = true;
    while (levels.memoryBytes > levels.allowanceBytes) {
      if (!levels.shedOne("soft")) {
        if (!levels.shedOne("memory")) break;
        this.warn();
      }
      yield;
    }
    this.isShedding = false;
  }

  private warn(): void {
    const { log, memoryLimitBytes } = this.options;
    if (!this.warningLimiter.allow()) return;
    log.warn({ memoryLimitBytes }, "near the memory limit, so memory levels hold less than their own limits allow");
  }
}

function shareToShed({ settings, entryCount }: Level): number {
  if (settings.type === "soft") return Math.ceil(entryCount / 2);
  if (settings.type !== "memory") return 0;
  return entryCount < SMALL_LEVEL_ENTRIES ? entryCount : Math.floor(entryCount / 10);
}
