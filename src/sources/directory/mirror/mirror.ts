import type { Logger } from "pino";
import type { RemovalCause } from "../../../cache/counts.js";
import type { Dn } from "../../../cache/record.js";
import type { Scope } from "../../../cache/search.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { isAtOrBelow, overlaps } from "../../../ldap/dn/dn.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import type { Health, Problem } from "../../health.js";
import { isLastingRefusal, ResultRefusal } from "../client/failures.js";
import type { CopyOwner } from "../entries/cached-copies.js";
import type { EntryReader } from "../entries/entry-reader.js";
import type { FetchedAttributes } from "../entries/fetched-attributes.js";
import type { Age, Freshness } from "../freshness.js";
import type { ResultInvalidator } from "../results/result-invalidator.js";
import type { Matches, SearchOutcome, SearchQuery, Validator } from "../search/matches.js";
import { asksForSubentries, MirrorExceptions } from "./mirror-exceptions.js";
import type { MirrorLoadDeps } from "./mirror-load.js";
import { MirrorLoad } from "./mirror-load.js";
import { NO_BASE, NO_ROOM, NO_SCHEMA, NOT_LOADED, TOO_SLOW, UnfitForMirror } from "./mirror-problems.js";
import { MirrorRefetchQueue } from "./mirror-refetch-queue.js";
import { MirrorRefetcher } from "./mirror-refetcher.js";
import type { MirrorContent } from "./mirror-search.js";
import { MirrorSearch } from "./mirror-search.js";
import type { Agreement, PresenceTest } from "./presence-checks.js";
import { PresenceChecks, presenceTestsFor } from "./presence-checks.js";

export interface MirrorDeps extends Omit<MirrorLoadDeps, "exceptions" | "queueRefetch"> {
  readonly attributes: FetchedAttributes;
  readonly reader: EntryReader;
  readonly results: ResultInvalidator;
  readonly freshness: Freshness;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}

const MAX_UNLOADED = 64;
const MAX_REFETCHES = 10_000;
const PRESENCE_TEST_BYTES = 100;
const RETRY_MS = 2000;
const GIVEN_UP_MS = 10 * 60_000;
/** Without a live feed, the next load starts this far into `ttl`. */
const RENEWAL_SHARE = 0.5;
const EVICTIONS: readonly RemovalCause[] = ["evicted", "low_memory", "reconfigured"];

/**
 * Keeps the whole subtree in the cache, and knows exactly what is missing from it: subtrees that are not loaded yet,
 * single entries that have changed and wait to be fetched again, and the places that it cannot mirror.
 */
export class Mirror implements CopyOwner, MirrorContent {
  readonly refetches: MirrorRefetchQueue;
  readonly presence: PresenceChecks;
  readonly readers: Set<MirrorSearch> = new Set();
  /** False while it does not fit, so that the sidecar asks on demand. */
  isActive = true;
  private readonly exceptions = new MirrorExceptions();
  private readonly loadDeps: MirrorLoadDeps;
  private unloaded: Dn[];
  private readonly backOff = new BackOff(RETRY_MS, GIVEN_UP_MS);
  private loadedAt = -Infinity;
  private changeCount = 0;
  private wasBaseMissing = false;
  private nextLoadAt = 0;
  private problem: Problem | undefined;
  private load:
    | { readonly work: MirrorLoad; readonly aborter: AbortController; readonly ended: Promise<void> }
    | undefined;

  constructor(private readonly deps: MirrorDeps) {
    const { settings, profile, clock } = deps;
    const parts = { ...deps, exceptions: this.exceptions, queueRefetch: (dn: Dn) => this.entryChanged(dn) };
    this.unloaded = [settings.base];
    this.loadDeps = parts;
    this.presence = new PresenceChecks({ ...parts, base: settings.base, isListed: (key) => this.isListed(key) });
    const refetcher = new MirrorRefetcher({
      ...parts,
      presence: this.presence,
      giveUp: (problem) => this.giveUp(problem),
    });
    this.refetches = new MirrorRefetchQueue((dn) => refetcher.refetch(dn), profile, clock);
    deps.copies.mirror = this;
  }

  get isWhole(): boolean {
    return this.unloaded.length === 0;
  }

  get age(): Age {
    return this.deps.freshness.ageOf(this.loadedAt);
  }

  health(): Health {
    const { schema } = this.deps.profile;
    const forwarded = this.presence.differing.join(", ");
    const whole = forwarded === "" ? "whole" : `whole, but the directory answers searches on ${forwarded}`;
    const summary = this.isWhole ? whole : this.problem === undefined ? "loading" : "not whole";
    const problem = this.problem ?? (this.isWhole ? (schema.isDeclared ? undefined : NO_SCHEMA) : NOT_LOADED);
    return { component: "mirror", summary, problem };
  }

  /** How a search would end. Undefined unless everything in its scope is cached or queued to be fetched again. */
  endOfSearch(base: Dn, scope: Scope): SearchEnd | undefined {
    if (this.unloaded.some((subtree) => overlaps(subtree.key, base.key)) || !this.hasEntry(base)) return undefined;
    return this.exceptions.endOfSearch(base.key, scope);
  }

  /** Whether a search from above would find a cached entry. A get can bring others into the cache. */
  isListed(key: DnKey): boolean {
    return !this.exceptions.covers(key) && this.deps.profile.isFollowed(key);
  }

  get hasSubentries(): boolean {
    return this.exceptions.hasSubentries;
  }

  isSubentry(key: DnKey): boolean {
    return this.exceptions.kindOf(key) === "subentry";
  }

  /** Whether the directory lacks an entry, given that the cache has nothing under its key. */
  provesAbsent({ key, text }: Dn): boolean {
    if (this.refetches.has(key) || this.unloaded.some((subtree) => isAtOrBelow(key, subtree.key))) return false;
    return this.isListed(key) && !this.exceptions.mayHaveOtherKey(key) && this.deps.profile.schema.hasReliableKey(text);
  }

  /**
   * Undefined if the mirror could not supply every match. With `mayAssume`, it takes for granted that the access rules
   * let a filter test what can be read, unless it has found otherwise.
   */
  *search(query: SearchQuery, matches: Matches, mayAssume: boolean): Steps<SearchOutcome | undefined> {
    const { attributes, profile } = this.deps;
    // An entry that waits to be fetched again may turn out to be anything.
    const version = mayAssume || this.refetches.size > 0 ? undefined : this.version;
    const filter = query.attributes === undefined ? yield* attributes.compile(query.filter) : undefined;
    if (filter === undefined || (yield* asksForSubentries(query.filter))) return undefined;
    const tests = this.needingChecks(yield* presenceTestsFor(query.filter, profile.schema.loose));
    const allowed: Agreement[] = mayAssume ? ["agrees", "unknown"] : ["agrees"];
    const mayJudge = (): boolean => allowed.includes(this.presence.agreementOn(tests));
    const { cache, schema } = this.deps;
    const end = yield* new MirrorSearch({ cache, schema, mirror: this }, query, filter, mayJudge).run(matches);
    if (end === undefined) return undefined;
    const validator = version === this.version ? this.validatorOf(version, tests) : undefined;
    return { end, basis: mayAssume ? "overdue" : "current", validator };
  }

  /** Has the access rules for these attributes checked before the first search needs it. */
  expectSearchesOn(attributes: readonly string[]): void {
    if (!this.deps.profile.isKnown) return;
    const { loose } = this.deps.profile.schema;
    const tests = attributes.map((name) => ({ attribute: loose.describe(name).type.name, isNegated: false }));
    this.presence.agreementOn(this.needingChecks(tests));
  }

  /** The first load, and the checks of the attributes that searches are expected on. */
  async start(): Promise<void> {
    await this.tick();
    if (this.isWhole) await this.presence.checkAll();
  }

  /** Starts the work that is due, if any is. Resolves when that under way has ended, well or not. */
  async tick(): Promise<void> {
    const { settings, freshness, profile, clock } = this.deps;
    const isUnverified = !freshness.isLive && clock.now() > freshness.verifiedAt + RENEWAL_SHARE * freshness.ttlMs;
    const base = isUnverified || freshness.isRefreshDue(this.loadedAt, 0) ? settings.base : this.unloaded[0];
    if (this.problem === NO_BASE && this.wasBaseMissing && !profile.isBaseMissing) this.retry();
    this.wasBaseMissing = profile.isBaseMissing;
    // The index of values depends on the schema.
    if (base !== undefined && this.load === undefined && clock.now() >= this.nextLoadAt && profile.isKnown) {
      this.isActive = true;
      const aborter = new AbortController();
      const work = new MirrorLoad(this.loadDeps, base, aborter.signal);
      this.load = { work, aborter, ended: this.runLoad(work) };
    }
    await this.load?.ended;
    if (this.isWhole) await this.presence.checkNext();
  }

  stop(): void {
    this.isActive = false;
    this.nextLoadAt = Infinity;
    this.load?.aborter.abort();
    this.refetches.clear();
  }

  entryChanged(dn: Dn): void {
    this.changeCount++;
    if (!this.isActive || !this.deps.profile.isFollowed(dn.key)) return;
    for (const reader of this.readers) reader.lostEntry(dn.key);
    this.refetches.add(dn);
    if (this.refetches.size > MAX_REFETCHES) this.subtreeCleared(this.deps.settings.base);
  }

  /** `isFromFeed`: the directory itself has spelled the DN. */
  subtreeCleared(cleared: Dn, isFromFeed = false): void {
    const { cache, settings, profile } = this.deps;
    this.changeCount++;
    // The cache is cleared by key, and the directory may not take the caller's spelling for the entry that has this key.
    const top = cache.fetched.dnOf(cleared.key) ?? cleared;
    const isTopHidden = top === cleared && cache.fetched.hasAnyAtOrBelow(cleared.key);
    const isSpelledRight = isFromFeed
      ? profile.identityOf(top.text) === profile.identityOf(cleared.text)
      : !isTopHidden && !this.refetches.has(cleared.key);
    const isSure = isSpelledRight && !this.exceptions.covers(cleared.key);
    const isAll = !isSure || isAtOrBelow(settings.base.key, cleared.key) || this.unloaded.length >= MAX_UNLOADED;
    // A new object, so that a load that is already under way does not count as having loaded it.
    const subtree = { ...(isAll ? settings.base : top) };
    this.unloaded = [...this.unloaded.filter(({ key }) => !isAtOrBelow(key, subtree.key)), subtree];
    if (isAll) this.refetches.clear();
    if (this.load !== undefined && isAtOrBelow(this.load.work.base.key, subtree.key)) this.load.aborter.abort();
    this.presence.recheckAll();
    for (const reader of this.readers) reader.lostSubtree(subtree.key);
  }

  entryLeaves(cause: RemovalCause, dn: () => Dn): void {
    this.changeCount++;
    if (!this.isActive || cause === "cleared") return;
    if (EVICTIONS.includes(cause)) this.giveUp(NO_ROOM);
    else if (cause === "damaged") this.subtreeCleared(this.deps.settings.base);
    else this.entryChanged(dn());
  }

  keyIsShared(key: DnKey): void {
    this.exceptions.set(key, "unmirrored", this.deps.clock.now());
    for (const reader of this.readers) reader.lostSubtree(key);
  }

  /** All copies are about to be dropped for their age. If a load is bringing new ones, it is too slow ever to help. */
  copiesExpire(): void {
    if (this.load !== undefined && this.load.work.entryCount > 0) this.giveUp(TOO_SLOW);
  }

  /** After the levels have changed, it may fit. */
  retry(): void {
    if (!this.isActive && this.nextLoadAt !== Infinity) this.nextLoadAt = 0;
  }

  /** Grows whenever an entry is stored, leaves or is known to have changed, and when the exceptions change. */
  private get version(): number {
    return this.changeCount + this.exceptions.changeCount + this.deps.cache.counts.puts.stored;
  }

  /** Asking for the agreement also has the tests checked again in time, as a search does. */
  private validatorOf(version: number, tests: readonly PresenceTest[]): Validator {
    return {
      bytes: PRESENCE_TEST_BYTES * tests.length,
      isUnchanged: (): boolean =>
        this.version === version &&
        this.age === "current" &&
        !this.deps.profile.isBaseMissing &&
        this.presence.agreementOn(tests) === "agrees",
    };
  }

  /** A listing says nothing about an attribute that counts as present everywhere. The filter allows for those itself. */
  private needingChecks(tests: readonly PresenceTest[]): PresenceTest[] {
    return tests.filter(({ attribute }) => !this.deps.profile.schema.isAlwaysPresent(attribute));
  }

  /** The directory tells a base that does not exist from one with no matches, so the mirror must know that it does. */
  private hasEntry(dn: Dn): boolean {
    const { cache, copies, profile, settings } = this.deps;
    if (dn.text === settings.base.text) return !profile.isBaseMissing;
    const held = this.isListed(dn.key) ? cache.peek(dn.key) : undefined;
    return held !== undefined && copies.isCopyOf(dn, held.encoded);
  }

  private async runLoad(load: MirrorLoad): Promise<void> {
    const { base, signal } = load;
    const { scheduler, settings, clock, log } = this.deps;
    try {
      await scheduler.run(this.loadSteps(load), { signal });
    } catch (error) {
      if (signal.aborted) {
        // Whatever ended it has arranged for the next.
      } else if (error instanceof UnfitForMirror) {
        this.giveUp(error.problem);
      } else if (error instanceof ResultRefusal && base.key !== settings.base.key) {
        // A client may have cleared a DN that the directory will never take as a base.
        this.subtreeCleared(settings.base);
      } else {
        const cause = (error as Error).message;
        if (this.problem === undefined) log.warn({ cause }, "the mirror could not be loaded; trying again");
        this.problem = { cause: `it could not be loaded: ${cause}`, advice: "check the directory and its limits" };
        this.nextLoadAt = clock.now() + (isLastingRefusal(error) ? this.backOff.nextMs() : RETRY_MS);
      }
    }
    this.load = undefined;
  }

  private *loadSteps(load: MirrorLoad): Steps<void> {
    const { base, signal } = load;
    const { results, freshness, settings, log } = this.deps;
    const covered = this.unloaded.filter(({ key }) => isAtOrBelow(key, base.key));
    yield* load.run();
    signal.throwIfAborted();
    this.unloaded = this.unloaded.filter((subtree) => !covered.includes(subtree));
    this.problem = undefined;
    this.backOff.reset();
    if (base.key !== settings.base.key) return;
    // The load has verified the entries, but not the cached results of earlier searches.
    if (!freshness.isLive) results.dropAll();
    freshness.verify(load.start.at);
    this.loadedAt = load.start.at;
    log[covered.length > 0 ? "info" : "debug"]({ entries: load.entryCount }, "the mirror is loaded");
  }

  private giveUp(problem: Problem): void {
    const { settings, clock, log } = this.deps;
    if (!this.isActive) return;
    if (problem !== this.problem) log.warn(problem, "the mirror is not whole, so the directory is asked on demand");
    // These can pass at any moment.
    const mayPass = problem === NO_BASE || problem === TOO_SLOW;
    this.problem = problem;
    this.isActive = false;
    this.nextLoadAt = clock.now() + (mayPass ? this.backOff.nextMs() : GIVEN_UP_MS);
    this.subtreeCleared(settings.base);
  }
}
