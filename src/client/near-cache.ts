import type { Invalidation, OperationResult } from "../gen/ditcache/v1/entry_cache.js";
import type { Eventually } from "../runtime/async/eventually.js";
import { type Tagged, TaggedCache } from "../runtime/tagged-cache.js";
import { badRequest } from "./encode-request.js";
import { type Answer, type PackedAnswer, pack } from "./packed-answer.js";

export interface NearCacheOptions {
  /** How many answers it keeps. */
  readonly maxEntries: number;
  /** About how much memory they may take. Unset: 64 MiB. */
  readonly maxBytes?: number | undefined;
  /** It drops everything unless the sidecar has confirmed within this time that it has told all. Unset: 2 seconds. */
  readonly maxSilenceMs?: number | undefined;
}

export interface NearCacheStats {
  readonly entries: number;
  readonly hits: number;
  /** The gets and user lookups that went to the sidecar. */
  readonly misses: number;
}

/** When a message was sent: by the clock, and by the number of invalidations that had come. */
export interface SendMark {
  readonly atMs: number;
  readonly invalidationCount: number;
}

interface Kept extends Tagged, PackedAnswer {
  readonly expiresAtMs: number;
}

const DEFAULT_BYTES = 64 * 2 ** 20;
const DEFAULT_SILENCE_MS = 2000;
const LEAST_SILENCE_MS = 100;
const PINGS_PER_SILENCE = 4;
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_RECENT_KEYS = 10_000;
/** A longer request is rare, and would be slow to look up. */
const MAX_REQUEST_BYTES = 16 * 1024;
/** After hits have kept the event loop from turning for this long, they wait for it, so that invalidations can arrive. */
const MAX_RUN_MS = 2;

/**
 * Answers repeated reads without asking the sidecar. `docs/near-cache.md` has its contract.
 *
 * Invalidations come on the pipeline, ahead of any later response. A response therefore proves that all changes before
 * its request have been heard. Times are taken when a request is sent, so no delay on the way can stretch a limit.
 */
export class NearCache {
  private readonly kept: TaggedCache<Kept>;
  private readonly maxSilenceMs: number;
  private readonly counts = { hits: 0, misses: 0 };
  private confirmedAtMs = -Infinity;
  private isIncomplete = false;
  private invalidationCount = 0;
  private clearedAt = 0;
  /** The number of the last invalidation of each key, which answers that are still on their way are checked against. */
  private readonly invalidatedAt = new Map<number, number>();
  private openWrites = 0;
  private run: { readonly startedAtMs: number; readonly ended: Promise<void> } | undefined;
  private pinger: NodeJS.Timeout | undefined;

  constructor(
    { maxEntries, maxBytes = DEFAULT_BYTES, maxSilenceMs = DEFAULT_SILENCE_MS }: NearCacheOptions,
    private readonly ping: () => void,
    private readonly now: () => number = (): number => performance.now(),
  ) {
    this.kept = new TaggedCache(atLeast(1, "maxBytes", maxBytes), atLeast(1, "maxEntries", maxEntries));
    this.maxSilenceMs = atLeast(LEAST_SILENCE_MS, "maxSilenceMs", maxSilenceMs);
  }

  get stats(): NearCacheStats {
    return { entries: this.kept.size, ...this.counts };
  }

  /** A copy of the answer to this encoded operation, if there is one that may be used. */
  get(operation: Buffer): Eventually<Answer> | undefined {
    const now = this.now();
    this.clearIfSilent(now);
    // A read that follows an unanswered write must see it, so it goes the same way.
    const id = this.openWrites === 0 ? idOf(operation) : undefined;
    const kept = id === undefined ? undefined : this.kept.get(id);
    if (kept === undefined || now >= kept.expiresAtMs) {
      this.kept.delete(kept);
      this.counts.misses++;
      return undefined;
    }
    this.counts.hits++;
    const answer = kept.unpack();
    this.run ??= { startedAtMs: now, ended: new Promise((resolve) => setImmediate(() => resolve(this.endRun()))) };
    return now - this.run.startedAtMs < MAX_RUN_MS ? answer : this.run.ended.then(() => answer);
  }

  /**
   * Makes later reads see a write. One on the pipeline is answered after its invalidations. For any other, and for one
   * whose effects are not all known yet, everything is dropped.
   */
  async across<Response>(write: Promise<Response>, isOnPipeline: boolean): Promise<Response> {
    let isAllTold = false;
    this.openWrites++;
    try {
      const response = await write;
      isAllTold = isOnPipeline && !this.isIncomplete;
      return response;
    } finally {
      this.openWrites--;
      if (!isAllTold) this.clear();
    }
  }

  mark(): SendMark {
    return { atMs: this.now(), invalidationCount: this.invalidationCount };
  }

  /** A response has come to the message that was sent at this mark. */
  confirm({ atMs }: SendMark): void {
    this.clearIfSilent(this.now());
    if (!this.isIncomplete) this.confirmedAtMs = Math.max(this.confirmedAtMs, atMs);
  }

  /** Keeps the result if the sidecar tracks it, and nothing that it depends on has changed since it was asked for. */
  offer(operation: Buffer, { kind, tracking }: OperationResult, sent: SendMark): void {
    if (tracking === undefined || this.isIncomplete || this.hasChangedSince(sent, tracking.keys)) return;
    const [id, packed] = [idOf(operation), pack(kind)];
    if (id === undefined || packed === undefined) return;
    const { bytes, unpack } = packed;
    const expiresAtMs = sent.atMs + (tracking.ttlMs ?? Infinity);
    this.kept.add({ id, tags: tracking.keys, bytes, isUsed: false, generation: 0, unpack, expiresAtMs });
    const intervalMs = Math.min(this.maxSilenceMs / PINGS_PER_SILENCE, MAX_TIMER_MS);
    this.pinger ??= setInterval(() => this.pingIfDue(intervalMs), intervalMs).unref();
  }

  invalidate({ keys, all, incomplete }: Invalidation): void {
    this.isIncomplete = incomplete;
    if (all) this.clear();
    if (this.invalidatedAt.size > MAX_RECENT_KEYS) this.outdateAnswersOnTheWay();
    this.invalidationCount++;
    for (const key of keys) {
      this.invalidatedAt.set(key, this.invalidationCount);
      for (const kept of this.kept.with(key)) this.kept.delete(kept);
    }
  }

  /** The stream has ended, and the next one will not say what changed in between. */
  disconnect(): void {
    this.clear();
    this.stopPinging();
    this.isIncomplete = false;
    this.confirmedAtMs = -Infinity;
  }

  private hasChangedSince({ invalidationCount }: SendMark, keys: readonly number[]): boolean {
    const isLater = (count = 0): boolean => count > invalidationCount;
    return isLater(this.clearedAt) || keys.some((key) => isLater(this.invalidatedAt.get(key)));
  }

  private clear(): void {
    this.kept.clear();
    this.outdateAnswersOnTheWay();
  }

  private outdateAnswersOnTheWay(): void {
    this.clearedAt = ++this.invalidationCount;
    this.invalidatedAt.clear();
  }

  private clearIfSilent(now: number): void {
    if (now > this.confirmedAtMs + this.maxSilenceMs && this.kept.size > 0) this.kept.clear();
  }

  private pingIfDue(intervalMs: number): void {
    const now = this.now();
    this.clearIfSilent(now);
    if (this.kept.size === 0) this.stopPinging();
    else if (now > this.confirmedAtMs + intervalMs / 2) this.ping();
  }

  private stopPinging(): void {
    clearInterval(this.pinger);
    this.pinger = undefined;
  }

  private endRun(): void {
    this.run = undefined;
  }
}

function idOf(operation: Buffer): string | undefined {
  return operation.length <= MAX_REQUEST_BYTES ? operation.toString("latin1") : undefined;
}

function atLeast(least: number, option: keyof NearCacheOptions, value: number): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw badRequest(`nearCache.${option} must be a whole number of at least ${least}`);
}
