import type { Logger } from "pino";
import type { Backends } from "../../cache/backends.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Change, Dn } from "../../cache/record.js";
import { type DnKey, isAtOrBelow, overlaps } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { SliceScheduler, Steps } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import type { Health, Problem } from "../health.js";
import type { SharedTier } from "../shared/shared-tier.js";
import { fingerprintOf, saveBookmark } from "./bookmark.js";
import { ChangeTracker } from "./change-tracker.js";
import { LdapClient } from "./client/ldap-client.js";
import { CachedCopies } from "./entries/cached-copies.js";
import { EntryReader } from "./entries/entry-reader.js";
import { FetchedAttributes } from "./entries/fetched-attributes.js";
import { SharedCopies } from "./entries/shared-copies.js";
import type { FeedInvalidator } from "./feed-invalidator.js";
import { Freshness } from "./freshness.js";
import { Mirror } from "./mirror/mirror.js";
import { MirrorSearch } from "./mirror/mirror-search.js";
import { DirectoryProfile } from "./profile.js";
import { DirectorySearch } from "./search/directory-search.js";
import type { Matches, SearchQuery } from "./search/matches.js";
import type { UpstreamSettings } from "./settings.js";

export interface Dependencies {
  readonly cache: EntryCache;
  readonly backends: Backends;
  readonly shared: SharedTier | undefined;
  readonly memoryLimitBytes: number;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}

const TICK_MS = 100;

/** The upstream directory: joins its parts to each other and to the cache, and starts and stops them. */
export class Upstream {
  readonly base: Dn;
  readonly client: LdapClient;
  readonly profile: DirectoryProfile;
  readonly freshness: Freshness;
  readonly attributes: FetchedAttributes;
  readonly copies: CachedCopies;
  readonly reader: EntryReader;
  readonly searches: DirectorySearch;
  readonly mirror: Mirror | undefined;
  readonly changes: ChangeTracker;
  readonly invalidator: FeedInvalidator;
  private readonly fingerprint: string;
  private readonly sharedCopies: SharedCopies | undefined;
  private cancelTick: (() => void) | undefined;
  private isStopped = false;

  constructor(
    settings: UpstreamSettings,
    private readonly deps: Dependencies,
  ) {
    const { cache, shared, schema, clock, log } = deps;
    const { base, mode } = settings;
    const client = new LdapClient(settings, schema, log);
    const profile = new DirectoryProfile({ ...deps, settings, client });
    const freshness = new Freshness(settings, clock);
    const attributes = new FetchedAttributes(settings.attributes, schema);
    const basics = { ...deps, settings, base, client, profile, freshness, attributes };
    // A mirror must see every entry in the directory itself.
    const sharedCopies =
      mode === "on_demand" && shared !== undefined ? new SharedCopies({ ...basics, shared }) : undefined;
    function invalidate(dn: Dn, type: "put" | "removed"): void {
      cache.remove(dn, type);
      sharedCopies?.entryChanged(dn.key);
    }
    const parts = { ...basics, sharedCopies, invalidate, copies: new CachedCopies(basics) };
    const reader = new EntryReader(parts);
    const searches = new DirectorySearch(parts);
    const mirror = mode === "mirror" ? new Mirror({ ...parts, reader, searches }) : undefined;
    const changes = new ChangeTracker({ ...parts, searches, forgetAll: () => this.forgetAll() });
    const indexed = [...(mode === "mirror" ? settings.indexes : []), ...changes.indexedTypes(profile.schema)];
    cache.fetched.indexBy(indexed, schema);

    this.fingerprint = fingerprintOf(settings);
    this.base = base;
    this.client = client;
    this.profile = profile;
    this.freshness = freshness;
    this.attributes = attributes;
    this.copies = parts.copies;
    this.sharedCopies = sharedCopies;
    this.reader = reader;
    this.searches = searches;
    this.mirror = mirror;
    this.changes = changes;
    this.invalidator = changes.invalidator;

    this.copies.onFirstLasting = (): void => this.saveBookmark();
    cache.reservedBase = base.key;
    cache.listeners.push((change) => this.onChange(change));
    cache.fetched.onDrop = (cause, dn): void => mirror?.entryLeaves(cause, dn);
    cache.levels.onSwitch = (): void => mirror?.retry();
  }

  /** Whether the entry is at or below `base_dn`. */
  covers(key: DnKey): boolean {
    return isAtOrBelow(key, this.base.key);
  }

  health(): Health[] {
    const { client, mirror } = this;
    const problem = (works: boolean, cause: string): Problem | undefined =>
      works ? undefined : { cause, advice: "see the log" };
    return [
      { component: "directory", summary: client.isUp ? "connected" : "down", problem: client.servers.problem },
      this.changes.health(),
      ...(mirror
        ? [{ component: "mirror", summary: "mirror", problem: problem(mirror.isWhole, "it is not whole") } as const]
        : []),
    ];
  }

  /** False if there is no mirror, or it could not supply every match. */
  *searchMirror(query: SearchQuery, matches: Matches): Steps<boolean> {
    const { mirror, reader } = this;
    const filter = mirror && (yield* this.attributes.compile(query.filter));
    if (mirror === undefined || filter === undefined) return false;
    return yield* new MirrorSearch({ ...this.deps, mirror, reader }, query, filter).run(matches);
  }

  /** Resolves after the first attempt to reach the directory and to load the mirror, whatever came of it. */
  async start(restoredVerifiedAt: number): Promise<void> {
    const { mirror, freshness } = this;
    this.copies.lastingSince = restoredVerifiedAt;
    if (restoredVerifiedAt !== Infinity) freshness.verify(restoredVerifiedAt);
    this.dropExpiredCopies();
    await this.profile.readIfDue();
    await this.changes.start();
    if (this.client.isUp) await mirror?.loadIfDue();
    this.tick();
  }

  stop(): void {
    this.isStopped = true;
    this.cancelTick?.();
    this.changes.stop();
    this.mirror?.stop();
    this.client.close();
  }

  private tick(): void {
    if (this.isStopped) return;
    this.dropExpiredCopies();
    this.saveBookmark();
    this.sharedCopies?.tick();
    void this.profile.readIfDue();
    void this.mirror?.loadIfDue();
    this.cancelTick = this.deps.clock.after(TICK_MS, () => this.tick());
  }

  /** Copies without an expiry must leave the cache too, since some calls read it without checking their age. */
  private dropExpiredCopies(): void {
    if (this.freshness.ageOf(this.copies.lastingSince) !== "expired") return;
    this.deps.log.warn("the directory's entries are dropped: they were not verified for ttl plus stale_if_error");
    this.forgetAll();
  }

  private saveBookmark(): void {
    const verifiedAt = Math.max(this.copies.lastingSince, this.freshness.verifiedAt);
    saveBookmark(this.deps.backends, { baseDn: this.base.text, terms: this.fingerprint, verifiedAt });
  }

  private forgetAll(): void {
    void this.deps.cache.clear({ base: this.base }, "reset");
    this.copies.lastingSince = Infinity;
  }

  private onChange({ type, dn }: Change): void {
    if (dn === undefined || !overlaps(dn.key, this.base.key)) return;
    if (type === "subtree_cleared" || type === "reset") {
      this.reader.forgetAll();
      this.searches.forgetAll();
      this.mirror?.subtreeCleared(dn);
    } else if (this.covers(dn.key)) {
      this.reader.entryChanged(dn.key);
      this.searches.entryChanged(dn.key);
      this.mirror?.entryChanged(dn);
    }
  }
}
