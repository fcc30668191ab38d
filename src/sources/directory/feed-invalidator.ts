import type { Logger } from "pino";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Dn } from "../../cache/record.js";
import { isAtOrBelow } from "../../ldap/dn/dn.js";
import { andThen, type Eventually } from "../../runtime/async/eventually.js";
import type { Clock } from "../../runtime/clock.js";
import type { SharedCopies } from "./entries/shared-copies.js";
import type { FeedListener } from "./feeds/feed-listener.js";
import type { FeedState, Freshness } from "./freshness.js";
import type { Memberships } from "./groups/memberships.js";

export interface InvalidatorDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly freshness: Freshness;
  readonly memberships: Memberships;
  readonly sharedCopies: SharedCopies | undefined;
  readonly clock: Clock;
  readonly log: Logger;
  readonly invalidate: (dn: Dn, type: "put" | "removed") => void;
  readonly forgetAll: () => void;
}

/**
 * Turns a change feed's events into invalidations. An event never supplies an entry: it may be older
 * than one that a client has just made us read.
 */
export class FeedInvalidator implements FeedListener {
  readonly counts = { events: 0, resets: 0 };
  /** Resolves once the feed is live, or has failed for the first time. */
  readonly firstOutcome: Promise<void>;
  private onOutcome: () => void = () => {};
  private hasState = false;

  constructor(private readonly deps: InvalidatorDeps) {
    this.firstOutcome = new Promise((resolve) => {
      this.onOutcome = resolve;
    });
  }

  live(kind: string, resumed: boolean): void {
    if (!resumed) this.reset();
    this.enter("live");
    this.heard();
    this.deps.log.info({ feed: kind, resumed }, "following the directory's changes");
  }

  heard(): void {
    const { freshness, clock } = this.deps;
    if (freshness.isLive) freshness.verify(clock.now());
  }

  changed(type: "put" | "removed", dn: Dn, members: readonly string[]): Eventually<void> {
    const { cache, base, memberships, sharedCopies, invalidate } = this.deps;
    this.counts.events++;
    if (isAtOrBelow(dn.key, base.key)) invalidate(dn, type);
    else sharedCopies?.outsideEntryChanged(dn.key);
    return andThen(memberships.entryChanged(dn, type === "removed", members), () => cache.levels.roomToWrite());
  }

  /** The groups and members of all that moved may have changed too, anywhere in the tree. */
  moved(from: Dn, to: Dn | undefined): void {
    const { cache, base } = this.deps;
    this.counts.events++;
    for (const dn of [from, to]) if (dn !== undefined && isAtOrBelow(dn.key, base.key)) void cache.clear({ base: dn });
    this.deps.sharedCopies?.subtreeMoved(base);
    this.reset();
  }

  down(cause: string): void {
    if (this.enter("down"))
      this.deps.log.warn({ cause }, "the change feed is down, so cached answers are marked stale");
  }

  refused(cause: string): void {
    if (this.enter("none")) this.deps.log.warn({ cause }, "there is no change feed, so entries are kept for ttl");
  }

  private reset(): void {
    this.counts.resets++;
    this.deps.forgetAll();
  }

  /** Says whether the state has changed, or is the first. */
  private enter(state: FeedState): boolean {
    const hasChanged = !this.hasState || this.deps.freshness.feed !== state;
    this.deps.freshness.feed = state;
    this.hasState = true;
    this.onOutcome();
    return hasChanged;
  }
}
