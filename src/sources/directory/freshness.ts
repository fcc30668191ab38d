import type { Clock } from "../../runtime/clock.js";
import type { UpstreamSettings } from "./settings.js";

export const FEED_STATES = ["live", "down", "none"] as const;
export type FeedState = (typeof FEED_STATES)[number];

/** An "overdue" copy is served only if the directory cannot be asked. An "expired" one is never served. */
export type Age = "current" | "overdue" | "expired";

/** Where an answer came from: from the directory just now, or from a cached copy of this age. */
export type Basis = "fetched" | "current" | "overdue";

/** Refreshes fall between these shares of `max_age`, which leaves time for them to finish. */
const [EARLIEST_REFRESH, LATEST_REFRESH] = [0.5, 0.8];
/** Multiples of this number, taken modulo 1, spread evenly. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** Decides whether what was fetched at some time may still be served. */
export class Freshness {
  feed: FeedState;
  /** Every cached entry was right at this time, as a heartbeat of the feed or a load of the whole mirror showed. */
  verifiedAt: number = -Infinity;
  /** `ttl` and `negative_ttl`, neither longer than `max_age`. */
  readonly ttlMs: number;
  readonly negativeTtlMs: number;
  /** A copy that no feed covers leaves the cache this long after it was fetched. */
  readonly lifeMs: number;
  /** Differs between sidecars, so that a fleet that started together does not refresh together. */
  private readonly phase = Math.random();

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly clock: Clock,
  ) {
    this.feed = settings.changeFeed === "none" ? "none" : "down";
    this.ttlMs = Math.min(settings.ttlMs, settings.maxAgeMs);
    this.negativeTtlMs = Math.min(settings.negativeTtlMs, settings.maxAgeMs);
    this.lifeMs = settings.ttlMs + settings.staleIfErrorMs;
  }

  get isLive(): boolean {
    return this.feed === "live";
  }

  /**
   * The feed is live, and has answered a heartbeat in time. This goes by the clock and not by a timer, because a process
   * that was paused, or is far behind, can get to a waiting request before it gets to the timer or the feed's messages.
   */
  get isUpToDate(): boolean {
    const { heartbeatMs, timeoutMs } = this.settings;
    return this.isLive && this.clock.now() <= this.verifiedAt + heartbeatMs + timeoutMs;
  }

  /** There should be a feed, so changes may be going unnoticed. */
  get isFeedDown(): boolean {
    return this.feed !== "none" && !this.isUpToDate;
  }

  verify(at: number): void {
    this.verifiedAt = Math.max(this.verifiedAt, at);
  }

  ageOf(fetchedAt: number): Age {
    return this.ageIfDueAt(this.dueAt(fetchedAt));
  }

  /** When an answer that the feed follows stops being current, if the feed stays as it is. */
  dueAt(fetchedAt: number): number {
    return Math.min(fetchedAt + this.settings.maxAgeMs, this.unverifiedFrom(fetchedAt));
  }

  /** For an answer that can change without the feed saying so. */
  unverifiedAgeOf(fetchedAt: number): Age {
    return this.ageIfDueAt(fetchedAt + this.ttlMs);
  }

  /** For "no such entry", or an empty result. An outage can end it before `negative_ttl` does, but never prolongs it. */
  absenceAgeOf(fetchedAt: number): Age {
    const hasLapsed = this.isFeedDown && this.hasLapsedFor(fetchedAt);
    return !hasLapsed && this.clock.now() < fetchedAt + this.negativeTtlMs ? "current" : "expired";
  }

  /** For an answer of the previous run, whose feed last verified it at this time. */
  ageAfterRestart(fetchedAt: number, verifiedAt: number): Age {
    return this.ageIfDueAt(Math.min(fetchedAt + this.settings.maxAgeMs, Math.max(fetchedAt, verifiedAt) + this.ttlMs));
  }

  /** Whether the feed has been away for so long that nothing fetched up to this time may be served. */
  hasLapsedFor(fetchedAt: number): boolean {
    return this.ageIfDueAt(this.unverifiedFrom(fetchedAt)) === "expired";
  }

  isRefreshDue(fetchedAt: number, ordinal: number): boolean {
    return this.clock.now() > this.refreshDueAt(fetchedAt, ordinal);
  }

  /** A time not long before `max_age`. `ordinal` is any whole number that stays the same for one answer. */
  refreshDueAt(fetchedAt: number, ordinal: number): number {
    const spread = (this.phase + ordinal * GOLDEN_RATIO) % 1;
    const share = EARLIEST_REFRESH + spread * (LATEST_REFRESH - EARLIEST_REFRESH);
    return fetchedAt + share * this.settings.maxAgeMs;
  }

  private unverifiedFrom(fetchedAt: number): number {
    return this.isUpToDate ? Infinity : Math.max(fetchedAt, this.verifiedAt) + this.ttlMs;
  }

  ageIfDueAt(dueAt: number): Age {
    const lateMs = this.clock.now() - dueAt;
    return lateMs <= 0 ? "current" : lateMs <= this.settings.staleIfErrorMs ? "overdue" : "expired";
  }
}
