import type { Logger } from "pino";
import type { RemovalCause } from "../../../cache/counts.js";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow, overlaps } from "../../../ldap/dn/dn.js";
import { EVERY_ENTRY } from "../../../ldap/filter/filter-parser.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { UNMETERED } from "../../../runtime/memory/meter.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import { ResultRefusal } from "../client/failures.js";
import type { CachedCopies, Fetched } from "../entries/cached-copies.js";
import type { EntryReader } from "../entries/entry-reader.js";
import type { Freshness } from "../freshness.js";
import type { DirectorySearch } from "../search/directory-search.js";
import type { UpstreamSettings } from "../settings.js";
import { MirrorRefetchQueue } from "./mirror-refetch-queue.js";

export interface MirrorDeps {
  readonly cache: EntryCache;
  readonly copies: CachedCopies;
  readonly reader: EntryReader;
  readonly searches: DirectorySearch;
  readonly freshness: Freshness;
  readonly settings: UpstreamSettings;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}

/** Hears of what goes missing while it searches the mirror. */
export interface MirrorReader {
  lostEntry(dn: Dn): void;
  lostSubtree(base: DnKey): void;
}

const MAX_UNLOADED = 16;
const MAX_REFETCHES = 10_000;
const RETRY_MS = 2000;
const GIVEN_UP_MS = 10 * 60_000;
/** Without a live feed, the next load starts this far into `ttl`. */
const RENEWAL_SHARE = 0.5;
const EVICTIONS: readonly RemovalCause[] = ["evicted", "low_memory", "reconfigured"];

/**
 * Keeps the whole subtree in the cache, and knows exactly what is missing from it: subtrees that
 * are not loaded yet, and single entries that have changed and wait to be fetched again.
 */
export class Mirror {
  readonly refetches: MirrorRefetchQueue;
  readonly readers: Set<MirrorReader> = new Set();
  private unloaded: Dn[];
  /** It does not fit, so the sidecar asks on demand. */
  private isGivenUp = false;
  private nextLoadAt = 0;
  private hasWarned = false;
  private load: { readonly base: Dn; readonly aborter: AbortController; readonly ended: Promise<void> } | undefined;

  constructor(private readonly deps: MirrorDeps) {
    this.unloaded = [deps.settings.base];
    this.refetches = new MirrorRefetchQueue(deps.reader, deps.clock, (dn, fetched) => {
      this.checkFit(fetched);
      // If the keys differ, a client invalidated a DN that the directory treats as another name of that entry.
      return fetched.key !== dn.key || deps.cache.has(dn.key);
    });
    deps.copies.areRenewed = true;
  }

  get isWhole(): boolean {
    return this.unloaded.length === 0;
  }

  /** Whether everything at and below a DN is cached or queued to be fetched again. */
  covers(base: DnKey): boolean {
    return !this.unloaded.some((subtree) => overlaps(subtree.key, base));
  }

  /** Whether the directory lacks an entry, given that the cache does. */
  provesAbsent(key: DnKey): boolean {
    return !this.refetches.has(key) && !this.unloaded.some((subtree) => isAtOrBelow(key, subtree.key));
  }

  /** Starts the load that is due, if any is. Resolves when the one under way has ended, well or not. */
  async loadIfDue(): Promise<void> {
    const { settings, freshness, copies, clock } = this.deps;
    const isDue = !freshness.isLive && clock.now() > freshness.verifiedAt + RENEWAL_SHARE * settings.ttlMs;
    const base = isDue ? settings.base : this.unloaded[0];
    if (base !== undefined && this.load === undefined && clock.now() >= this.nextLoadAt) {
      this.isGivenUp = false;
      copies.areRenewed = true;
      const aborter = new AbortController();
      this.load = { base, aborter, ended: this.runLoad(base, aborter.signal) };
    }
    await this.load?.ended;
  }

  stop(): void {
    this.nextLoadAt = Infinity;
    this.load?.aborter.abort();
    this.refetches.clear();
  }

  entryChanged(dn: Dn): void {
    if (this.isGivenUp) return;
    for (const reader of this.readers) reader.lostEntry(dn);
    this.refetches.add(dn);
    if (this.refetches.size > MAX_REFETCHES) this.subtreeCleared(this.deps.settings.base);
  }

  subtreeCleared(cleared: Dn): void {
    const { base } = this.deps.settings;
    const isAll = isAtOrBelow(base.key, cleared.key) || this.unloaded.length >= MAX_UNLOADED;
    // A new object, so that a load that is already under way does not count as having loaded it.
    const subtree = { ...(isAll ? base : cleared) };
    this.unloaded = [...this.unloaded.filter(({ key }) => !isAtOrBelow(key, subtree.key)), subtree];
    if (isAll) this.refetches.clear();
    if (this.load !== undefined && isAtOrBelow(this.load.base.key, subtree.key)) this.load.aborter.abort();
    for (const reader of this.readers) reader.lostSubtree(subtree.key);
  }

  entryLeaves(cause: RemovalCause, dn: () => Dn): void {
    if (this.isGivenUp || cause === "cleared") return;
    if (EVICTIONS.includes(cause)) this.giveUp("the levels or the memory limit have too little room");
    else if (cause === "damaged") this.subtreeCleared(this.deps.settings.base);
    else this.entryChanged(dn());
  }

  /** After the levels have changed, it may fit. */
  retry(): void {
    if (this.isGivenUp) this.nextLoadAt = 0;
  }

  private async runLoad(base: Dn, signal: AbortSignal): Promise<void> {
    const { scheduler, settings, clock, log } = this.deps;
    try {
      await scheduler.run(this.loadSteps(base, signal), { signal });
      this.hasWarned = false;
    } catch (error) {
      if (error instanceof ResultRefusal && base.key !== settings.base.key) {
        // A client may have cleared a DN that the directory will never take as a base.
        this.subtreeCleared(settings.base);
      } else if (!signal.aborted) {
        if (!this.hasWarned)
          log.warn({ cause: (error as Error).message }, "the mirror could not be loaded; trying again");
        this.hasWarned = true;
        this.nextLoadAt = clock.now() + RETRY_MS;
      }
    }
    this.load = undefined;
  }

  private *loadSteps(base: Dn, signal: AbortSignal): Steps<void> {
    const { cache, copies, searches, freshness, settings, log } = this.deps;
    const covered = this.unloaded.filter(({ key }) => isAtOrBelow(key, base.key));
    const start = copies.startFetch();
    const mirror = this;
    let entries = 0;
    const query = { base, scope: "subtree", filter: EVERY_ENTRY, sizeLimit: 0, signal, meter: UNMETERED } as const;
    const isComplete = yield* searches.forEach(query, start, function* (fetched): Steps<boolean> {
      entries++;
      if (!signal.aborted) mirror.checkLoaded(fetched);
      yield;
      return !signal.aborted;
    });
    if (!isComplete && !signal.aborted) this.giveUp("the directory's size limit cut it short");

    for (const _ of signal.aborted ? [] : cache.fetched.dropAllFetchedBefore(base.key, start.at)) {
      yield;
      if (signal.aborted) return;
    }
    if (signal.aborted) return;
    this.unloaded = this.unloaded.filter((subtree) => !covered.includes(subtree));
    if (base.key !== settings.base.key) return;
    // The load has verified the entries, but not the cached results of earlier searches.
    searches.forgetAll();
    freshness.verify(start.at);
    log[covered.length > 0 ? "info" : "debug"]({ entries }, "the mirror is loaded");
  }

  private checkLoaded(fetched: Fetched): void {
    const { key, encoded, outcome } = fetched;
    if (key === undefined) this.giveUp("an entry has a DN that ditcache cannot read");
    else if (outcome === "outdated" && !this.deps.cache.has(key))
      this.entryChanged({ key, text: dnOfEncoded(encoded) });
    else this.checkFit(fetched);
  }

  private checkFit({ key, outcome }: Fetched): void {
    if (key !== undefined && (outcome === "filtered" || outcome === "no_room"))
      this.giveUp("no level takes some entries");
  }

  private giveUp(cause: string): void {
    const { settings, copies, clock, log } = this.deps;
    if (this.isGivenUp) return;
    log.warn({ cause }, "the mirror is not whole, so the directory is asked on demand; trying again in 10 minutes");
    this.isGivenUp = true;
    copies.areRenewed = false;
    this.nextLoadAt = clock.now() + GIVEN_UP_MS;
    this.subtreeCleared(settings.base);
  }
}
