import type { Clock } from "../../runtime/clock.js";
import type { UpstreamSettings } from "./settings.js";

export const FEED_STATES = ["live", "down", "none"] as const;
export type FeedState = (typeof FEED_STATES)[number];

/** An "overdue" copy is served only if the directory cannot be asked. An "expired" one is never served. */
export type Age = "current" | "overdue" | "expired";

/** Where an answer came from: from the directory just now, or from a cached copy of this age. */
export type Basis = "fetched" | "current" | "overdue";

/** Decides whether what was fetched at some time may still be served. */
export class Freshness {
  feed: FeedState;
  /** Every cached entry was right at this time, as a heartbeat of the feed or a load of the whole mirror showed. */
  verifiedAt: number = -Infinity;
  /** A copy expires this long after it was last fetched or verified. */
  readonly lifeMs: number;

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly clock: Clock,
  ) {
    this.feed = settings.changeFeed === "none" ? "none" : "down";
    this.lifeMs = settings.ttlMs + settings.staleIfErrorMs;
  }

  get isLive(): boolean {
    return this.feed === "live";
  }

  /** There should be a feed, so changes may be going unnoticed. */
  get isFeedDown(): boolean {
    return this.feed === "down";
  }

  verify(at: number): void {
    this.verifiedAt = Math.max(this.verifiedAt, at);
  }

  ageOf(fetchedAt: number): Age {
    return this.isLive ? "current" : this.unverifiedAgeOf(Math.max(fetchedAt, this.verifiedAt));
  }

  /** For an answer that can change without the feed saying so. */
  unverifiedAgeOf(fetchedAt: number): Age {
    const ageMs = this.clock.now() - fetchedAt;
    return ageMs <= this.settings.ttlMs ? "current" : ageMs <= this.lifeMs ? "overdue" : "expired";
  }
}
