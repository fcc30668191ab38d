import type { Logger } from "pino";
import type { Dn } from "../../cache/record.js";
import { isAtOrBelow } from "../../ldap/dn/dn.js";
import { andThen, type Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import type { Health, Problem } from "../health.js";
import type { SharedCopies } from "./entries/shared-copies.js";
import type { EntryUpdate, FeedListener, MemberUrls, PutDetails } from "./feeds/feed-listener.js";
import type { FeedState, Freshness } from "./freshness.js";
import { Dependents, type DependentsDeps } from "./groups/dependents.js";
import { Groups, type GroupsDeps } from "./groups/groups.js";
import { RecentFetches } from "./groups/recent-fetches.js";
import type { DirectoryProfile } from "./profile.js";

type OwnParts = "groups" | "invalidate" | "invalidateSubtree" | "invalidateSharedReferrers" | "onRightsChange";

export interface InvalidatorDeps extends Omit<DependentsDeps, OwnParts>, GroupsDeps {
  readonly client: DependentsDeps["client"] & GroupsDeps["client"];
  readonly base: Dn;
  readonly freshness: Freshness;
  readonly profile: Pick<DirectoryProfile, "schema" | "doubt">;
  readonly sharedCopies: SharedCopies | undefined;
  readonly log: Logger;
  /** Makes the feed start afresh. */
  readonly restartFeed: (cause: string) => void;
}

const HIDDEN_DELETIONS = "the account cannot see deletions, so they show only after a listing of all entries";
const PLAIN_PUT: PutDetails = { urls: [], hasOwnIdentity: false, isNew: true };

/**
 * Turns a change feed's events into invalidations. An event never supplies an entry: it may be older
 * than one that a client has just made us read.
 */
export class FeedInvalidator implements FeedListener {
  readonly counts = { events: 0, resets: 0 };
  lastEventAt: number | undefined;
  /** Resolves once the feed is live, or has failed for the first time. */
  readonly firstOutcome: Promise<void>;
  /** Runs whenever the feed has entered a state, or has passed a heartbeat. */
  onReport: ((report: FeedState | "heartbeat") => void) | undefined;
  readonly dependents: Dependents;
  /** Whether a feed of the whole naming context is live. */
  followsGroups = false;
  health: Health = healthOf("starting", {
    cause: "the change feed has not started yet",
    advice: "wait, since it first lists the directory's entries",
  });
  private readonly groups: Groups;
  readonly recentFetches: RecentFetches;
  /** Set while the account is not told of deletions. */
  private deletionsAdvice: string | undefined;
  private liveKind = "";
  private onOutcome: () => void = () => {};
  private hasState = false;

  constructor(private readonly deps: InvalidatorDeps) {
    this.firstOutcome = new Promise((resolve) => {
      this.onOutcome = resolve;
    });
    this.groups = new Groups(deps);
    this.recentFetches = new RecentFetches({ ...deps, invalidate: (dn) => this.invalidate(dn, "put") });
    this.dependents = new Dependents({
      ...deps,
      groups: this.groups,
      invalidate: (dn) => this.invalidate(dn, "put"),
      invalidateSubtree: (dn) => this.invalidateSubtree(dn),
      invalidateSharedReferrers: (dn) => this.invalidateSharedReferrers(dn),
      onRightsChange: () => this.accountChanged(),
    });
  }

  get warning(): Problem | undefined {
    return this.deletionsAdvice === undefined ? undefined : { cause: HIDDEN_DELETIONS, advice: this.deletionsAdvice };
  }

  live(kind: string, resumed: boolean, isBaseOnly = false): void {
    if (!resumed) this.reset();
    // The server may have been restarted with another schema.
    if (!resumed && this.hasState) this.deps.profile.doubt();
    this.liveKind = `${kind}${isBaseOnly ? ", of base_dn only" : ""}`;
    this.enter("live", this.liveHealth());
    this.followsGroups = !isBaseOnly;
    this.deps.freshness.verify(this.deps.clock.now());
    this.deps.log.info({ feed: kind, resumed }, "following the directory's changes");
  }

  heard(agoMs = 0): void {
    const { freshness, clock } = this.deps;
    if (freshness.isLive) freshness.verify(clock.now() - agoMs);
    this.onReport?.("heartbeat");
  }

  changed(
    type: "put" | "removed",
    dn: Dn,
    members: readonly string[],
    details: PutDetails = PLAIN_PUT,
  ): Eventually<void> {
    const { dependents } = this;
    return this.apply(
      dn,
      type,
      type === "put" ? dependents.entryPut(dn, members, details) : dependents.entryRemoved(dn),
    );
  }

  updated(dn: Dn, update: EntryUpdate): Eventually<void> {
    return this.apply(dn, "put", this.dependents.entryUpdated(dn, update));
  }

  pollStarted(): void {
    this.recentFetches.pollStarted();
  }

  pollEnded(hasChanged: boolean, mayBeGone: (dn: Dn) => Eventually<boolean>): Eventually<void> {
    return this.deps.scheduler.run(this.recentFetches.pollEnded(hasChanged, mayBeGone));
  }

  /** Listings make up for it, so the feed still counts as working. */
  deletionsHidden(advice: string | undefined): void {
    const { log, freshness } = this.deps;
    if (advice === this.deletionsAdvice) return;
    this.deletionsAdvice = advice;
    if (advice === undefined) log.info("the account can now see deletions");
    else log.warn({ advice }, HIDDEN_DELETIONS);
    if (freshness.isLive) this.health = this.liveHealth();
  }

  moved(from: Dn, to: Dn | undefined, isSure = true): Eventually<void> {
    const { cache, base, results, scheduler } = this.deps;
    const places = to === undefined ? [from] : [from, to];
    this.countEvent();
    if (!isSure || places.some(({ key }) => isAtOrBelow(base.key, key)))
      return scheduler.run(this.resetAfterMove(from));

    for (const place of places) if (isAtOrBelow(place.key, base.key)) cache.invalidateSubtree(place);
    this.invalidateSharedReferrers(from);
    if (!this.followsGroups && !isAtOrBelow(from.key, base.key)) this.groups.missedSome();
    const work = scheduler.run(this.dependents.subtreeMoved(from, to));
    results.track(work);
    return andThen(work, () => cache.levels.roomToWrite());
  }

  lostUnknownMembers(): void {
    this.dependents.formerMembers.mayBeAnyone();
  }

  missedGroups(): void {
    this.groups.missedSome();
  }

  changedUnseen(): void {
    void this.deps.scheduler.run(this.dependents.results.membershipsChanged(""));
  }

  /** The feed starts afresh, since a server may go on judging a running search by the rights with which it began. */
  accountChanged(): void {
    this.deps.sharedCopies?.subtreeMoved(this.deps.base);
    this.reset();
    const cause = "the account's own entry or groups have changed, and perhaps its rights";
    this.deps.restartFeed(cause);
    this.deps.client.servers.rebind(cause);
  }

  forgetGroups(): void {
    this.groups.clear();
  }

  foundGroup(dn: Dn, members: readonly string[], urls: MemberUrls): Eventually<void> {
    return andThen(this.deps.scheduler.run(this.groups.put(dn, members, urls)), () => {});
  }

  down(cause: string, advice: string): void {
    if (this.enter("down", healthOf("down", { cause: `the change feed is down: ${cause}`, advice })))
      this.deps.log.warn({ cause, advice }, "the change feed is down, so cached answers are marked stale");
  }

  refused(cause: string, advice: string): void {
    if (this.enter("none", healthOf("none", { cause: `there is no change feed: ${cause}`, advice })))
      this.deps.log.warn({ cause, advice }, "there is no change feed, so entries are kept for ttl");
  }

  private apply(dn: Dn, type: "put" | "removed", invalidateDependents: Steps<void>): Eventually<void> {
    const { cache, results, scheduler } = this.deps;
    this.countEvent();
    results.entryChanged(dn.key);
    this.invalidate(dn, type);
    const work = scheduler.run(invalidateDependents);
    results.track(work);
    return andThen(work, () => cache.levels.roomToWrite());
  }

  private countEvent(): void {
    this.counts.events++;
    this.lastEventAt = this.deps.clock.now();
  }

  private liveHealth(): Health {
    const deletions = this.deletionsAdvice === undefined ? "" : "; deletions are not visible, so listings find them";
    return healthOf(`live (${this.liveKind}${deletions})`, undefined);
  }

  private invalidate(dn: Dn, type: "put" | "removed"): void {
    const { cache, base, results, sharedCopies } = this.deps;
    if (isAtOrBelow(dn.key, base.key)) {
      cache.invalidate(dn, type);
      sharedCopies?.entryChanged(dn.key);
    } else {
      results.copyOutdated(dn.key);
      sharedCopies?.outsideEntryChanged(dn.key);
    }
  }

  private invalidateSubtree(dn: Dn): void {
    void this.deps.cache.clear({ base: dn });
    this.deps.sharedCopies?.subtreeMoved(dn);
  }

  /** Redis cannot be searched by value, and a sidecar that starts later will not hear of the move, so all copies go. */
  private invalidateSharedReferrers({ key }: Dn): void {
    const { sharedCopies, base } = this.deps;
    sharedCopies?.outsideSubtreeChanged(key);
    sharedCopies?.subtreeMoved(base);
  }

  private *resetAfterMove(from: Dn): Steps<void> {
    this.deps.sharedCopies?.subtreeMoved(this.deps.base);
    this.reset();
    this.groups.doubtAll();
    if ((yield* this.groups.atOrBelow(from.key)).length > 0) this.deps.restartFeed("groups have moved to new DNs");
  }

  private reset(): void {
    this.counts.resets++;
    this.deps.forgetAll();
  }

  /** Says whether the state has changed, or is the first. */
  private enter(state: FeedState, health: Health): boolean {
    const hasChanged = !this.hasState || this.deps.freshness.feed !== state;
    this.deps.freshness.feed = state;
    this.health = health;
    this.followsGroups = false;
    this.hasState = true;
    this.onOutcome();
    this.onReport?.(state);
    return hasChanged;
  }
}

function healthOf(summary: string, problem: Problem | undefined): Health {
  return { component: "feed", summary, problem };
}
