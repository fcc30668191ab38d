import type { Clock } from "../../runtime/clock.js";
import type { UpstreamSettings } from "./settings.js";

export const FEED_STATES = ["live", "down", "none"] as const;
export type FeedState = (typeof FEED_STATES)[number];

/** "overdue": ask the directory, and serve the copy only if that fails. "void": never serve it. */
export type Age = "current" | "overdue" | "void";

/** Decides whether what was fetched at some time may still be served. */
export class Freshness {
  feed: FeedState;
  /** All that is held was right at this time, by the feed's word or a load of the whole mirror. */
  verifiedAt: number = -Infinity;
  /** How long after its last proof a copy becomes void. */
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

  /** Whether answers from the cache must be marked `stale`. */
  get isInDoubt(): boolean {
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
    return ageMs <= this.settings.ttlMs ? "current" : ageMs <= this.lifeMs ? "overdue" : "void";
  }
}
