import type { Logger } from "pino";
import type { Backends } from "../../cache/backends.js";
import type { RemovalCause } from "../../cache/counts.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import { EqualityIndex } from "../../cache/index/equality-index.js";
import type { Slot } from "../../cache/index/slot.js";
import type { Change, Dn } from "../../cache/record.js";
import { overlaps } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { SliceScheduler } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import type { SharedTier } from "../shared/shared-tier.js";
import { saveBookmark, termsOf } from "./bookmark.js";
import { LdapClient } from "./client/ldap-client.js";
import { DirectoryView } from "./directory-view.js";
import { CachedCopies } from "./entries/cached-copies.js";
import { EntryReader } from "./entries/entry-reader.js";
import { FetchedAttributes } from "./entries/fetched-attributes.js";
import { SharedCopies } from "./entries/shared-copies.js";
import { FeedInvalidator } from "./feed-invalidator.js";
import { FeedSupervisor } from "./feeds/feed-supervisor.js";
import { Freshness } from "./freshness.js";
import { MEMBERSHIP_TYPES, Memberships } from "./groups/memberships.js";
import { Mirror } from "./mirror/mirror.js";
import { DirectorySearch } from "./search/directory-search.js";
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
/** On demand, the sidecar is of use before the feed has read through a large directory. */
const FEED_WAIT_MS = 10_000;
/** Of the memory limit. The cache gives way to a feed's list of DNs, but only so far. */
const UUID_INDEX_SHARE = 0.4;

/** The upstream directory: joins its parts to each other and to the cache, and starts and stops them. */
export class Upstream {
  readonly view: DirectoryView;
  readonly client: LdapClient;
  readonly freshness: Freshness;
  readonly invalidator: FeedInvalidator;
  readonly mirror: Mirror | undefined;
  private readonly terms: string;
  private readonly copies: CachedCopies;
  private readonly fleet: SharedCopies | undefined;
  private readonly index: EqualityIndex;
  private readonly reader: EntryReader;
  private readonly searches: DirectorySearch;
  private readonly memberships: Memberships;
  private readonly feed: FeedSupervisor | undefined;
  private cancelTick: (() => void) | undefined;
  private isStopped = false;

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly deps: Dependencies,
  ) {
    const { cache, shared, schema, clock, log } = deps;
    const { base, mode, changeFeed: kind, heartbeatMs } = settings;
    const indexed = [...(mode === "mirror" ? settings.indexes : []), ...(kind === "none" ? [] : MEMBERSHIP_TYPES)];
    const client = new LdapClient(settings, schema, log);
    const freshness = new Freshness(settings, clock);
    const attributes = new FetchedAttributes(settings.attributes, schema);
    const index = new EqualityIndex(indexed, schema);
    const basics = { ...deps, settings, base, client, freshness, attributes, index };
    // A mirror must see every entry in the directory itself.
    const fleet = mode === "on_demand" && shared !== undefined ? new SharedCopies({ ...basics, shared }) : undefined;
    function invalidate(dn: Dn, type: "put" | "removed"): void {
      cache.remove(dn, type);
      fleet?.entryChanged(dn.key);
    }
    const parts = { ...basics, fleet, invalidate, copies: new CachedCopies(basics) };
    const reader = new EntryReader(parts);
    const searches = new DirectorySearch(parts);
    const mirror = mode === "mirror" ? new Mirror({ ...parts, reader, searches }) : undefined;
    const forgetAll = (): void => this.forgetAll();
    const memberships = new Memberships({ ...parts, onRecheck: () => searches.forgetFragile(), onOverflow: forgetAll });

    this.terms = termsOf(settings);
    this.client = client;
    this.freshness = freshness;
    this.index = index;
    this.copies = parts.copies;
    this.fleet = fleet;
    this.reader = reader;
    this.searches = searches;
    this.mirror = mirror;
    this.memberships = memberships;
    this.view = new DirectoryView({ ...parts, reader, searches, mirror });
    this.invalidator = new FeedInvalidator({ ...parts, memberships, forgetAll });
    if (kind !== "none") {
      const maxIndexBytes = UUID_INDEX_SHARE * deps.memoryLimitBytes;
      const request = { base: base.text, kind, heartbeatMs, maxIndexBytes, needsGroups: memberships.hasMemberOf };
      this.feed = new FeedSupervisor(client, request, this.invalidator, schema, log);
    }

    this.copies.onFirstLasting = (): void => this.saveBookmark();
    cache.reservedBase = base.key;
    cache.listeners.push((change) => this.hear(change));
    cache.index.onDrop = (slot, cause): void => this.entryLeaves(slot, cause);
    cache.levels.onSwitch = (): void => mirror?.retry();
  }

  /** Resolves after the first attempt to reach the directory and to load the mirror, whatever came of it. */
  async start(restoredVerifiedAt: number): Promise<void> {
    const { feed, mirror, freshness, deps } = this;
    this.copies.lastingSince = restoredVerifiedAt;
    if (restoredVerifiedAt !== Infinity) freshness.verify(restoredVerifiedAt);
    this.dropVoidCopies();
    if (feed === undefined) {
      deps.log.info({ ttlMs: this.settings.ttlMs }, "there is no change feed, so entries are kept for ttl");
      await this.client.probe();
    } else {
      feed.start();
      const patience = new Promise<void>((resolve) => mirror ?? deps.clock.after(FEED_WAIT_MS, resolve));
      await Promise.race([this.invalidator.firstOutcome, patience]);
    }
    if (this.client.isUp) await mirror?.tend();
    this.tick();
  }

  stop(): void {
    this.isStopped = true;
    this.cancelTick?.();
    this.feed?.stop();
    this.mirror?.stop();
    this.memberships.stop();
    this.client.close();
  }

  private tick(): void {
    if (this.isStopped) return;
    this.dropVoidCopies();
    this.saveBookmark();
    this.fleet?.tick();
    void this.mirror?.tend();
    this.cancelTick = this.deps.clock.after(TICK_MS, () => this.tick());
  }

  /** Copies without an expiry must leave the cache too, for the sake of the calls that read it directly. */
  private dropVoidCopies(): void {
    if (this.freshness.ageOf(this.copies.lastingSince) !== "void") return;
    this.deps.log.warn("the directory's entries are dropped: they were not verified for ttl plus stale_if_error");
    this.forgetAll();
  }

  private saveBookmark(): void {
    const verifiedAt = Math.max(this.copies.lastingSince, this.freshness.verifiedAt);
    saveBookmark(this.deps.backends, { baseDn: this.settings.base.text, terms: this.terms, verifiedAt });
  }

  private forgetAll(): void {
    void this.deps.cache.clear({ base: this.settings.base }, "reset");
    this.copies.lastingSince = Infinity;
  }

  private hear({ type, dn }: Change): void {
    if (dn === undefined || !overlaps(dn.key, this.settings.base.key)) return;
    if (type === "subtree_cleared" || type === "reset") {
      this.reader.forgetAll();
      this.searches.forgetAll();
      this.mirror?.subtreeCleared(dn);
    } else if (this.view.has(dn.key)) {
      this.reader.entryChanged(dn.key);
      this.searches.entryChanged(dn.key);
      this.mirror?.entryChanged(dn);
    }
  }

  private entryLeaves(slot: Slot, cause: RemovalCause): void {
    if (this.deps.cache.index.fetchedAt(slot) === 0) return;
    this.index.delete(slot);
    this.mirror?.entryLeaves(slot, cause);
  }
}
