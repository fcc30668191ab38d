import type { Logger } from "pino";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Dn } from "../../cache/record.js";
import { isAtOrBelow } from "../../ldap/dn.js";
import type { Clock } from "../../runtime/clock.js";
import { andThen, type Eventually } from "../../runtime/eventually.js";
import type { FeedKind, FeedListener } from "../ldap/change-feed.js";
import type { FleetCopies } from "./fleet-copies.js";
import type { FeedState, Freshness } from "./freshness.js";
import type { Memberships } from "./memberships.js";

export interface FollowerParts {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly freshness: Freshness;
  readonly memberships: Memberships;
  readonly fleet: FleetCopies | undefined;
  readonly clock: Clock;
  readonly log: Logger;
  readonly invalidate: (dn: Dn, type: "put" | "removed") => void;
  readonly forgetAll: () => void;
}

/**
 * Turns a change feed's events into invalidations. An event never supplies an entry: it may be older
 * than one that a client has just made us read.
 */
export class Follower implements FeedListener {
  readonly counts = { events: 0, resets: 0 };
  /** Resolves once the feed is live, or has failed for the first time. */
  readonly firstOutcome: Promise<void>;
  private onOutcome: () => void = () => {};
  private hasSpoken = false;

  constructor(private readonly parts: FollowerParts) {
    this.firstOutcome = new Promise((resolve) => {
      this.onOutcome = resolve;
    });
  }

  live(kind: FeedKind, resumed: boolean): void {
    if (!resumed) this.startAfresh();
    this.enter("live");
    this.heard();
    this.parts.log.info({ feed: kind, resumed }, "following the directory's changes");
  }

  heard(): void {
    const { freshness, clock } = this.parts;
    if (freshness.isLive) freshness.verify(clock.now());
  }

  changed(type: "put" | "removed", dn: Dn, members: readonly string[]): Eventually<void> {
    const { cache, base, memberships, fleet, invalidate } = this.parts;
    this.counts.events++;
    if (isAtOrBelow(dn.key, base.key)) invalidate(dn, type);
    else fleet?.outsiderChanged(dn.key);
    return andThen(memberships.entryChanged(dn, type === "removed", members), () => cache.levels.roomToWrite());
  }

  /** The groups and members of all that moved may have changed too, anywhere in the tree. */
  moved(from: Dn, to: Dn | undefined): void {
    const { cache, base } = this.parts;
    this.counts.events++;
    for (const dn of [from, to]) if (dn !== undefined && isAtOrBelow(dn.key, base.key)) void cache.clear({ base: dn });
    this.parts.fleet?.subtreeMoved(base);
    this.startAfresh();
  }

  down(cause: string): void {
    if (this.enter("down"))
      this.parts.log.warn({ cause }, "the change feed is down, so cached answers are marked stale");
  }

  refused(cause: string): void {
    if (this.enter("none")) this.parts.log.warn({ cause }, "there is no change feed, so entries are kept for ttl");
  }

  private startAfresh(): void {
    this.counts.resets++;
    this.parts.forgetAll();
  }

  /** Says whether that is news. */
  private enter(state: FeedState): boolean {
    const isNews = !this.hasSpoken || this.parts.freshness.feed !== state;
    this.parts.freshness.feed = state;
    this.hasSpoken = true;
    this.onOutcome();
    return isNews;
  }
}
