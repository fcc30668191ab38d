import type { Logger } from "pino";
import type { Backends } from "../../cache/backends.js";
import type { RemovalCause } from "../../cache/counts.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Change, Dn } from "../../cache/record.js";
import type { Slot } from "../../cache/slot.js";
import { overlaps } from "../../ldap/dn.js";
import type { Schema } from "../../ldap/schema.js";
import type { Clock } from "../../runtime/clock.js";
import type { Pacer } from "../../runtime/pacer.js";
import { ChangeFeed } from "../ldap/change-feed.js";
import { LdapClient } from "../ldap/ldap-client.js";
import type { SharedTier } from "../shared/shared-tier.js";
import { saveBookmark, termsOf } from "./bookmark.js";
import { Copies } from "./copies.js";
import { DirectorySearch } from "./directory-search.js";
import { DirectoryView } from "./directory-view.js";
import { EntryReader } from "./entry-reader.js";
import { EqualityIndex } from "./equality-index.js";
import { FetchedAttributes } from "./fetched-attributes.js";
import { FleetCopies } from "./fleet-copies.js";
import { Follower } from "./follower.js";
import { Freshness } from "./freshness.js";
import { MEMBERSHIP_TYPES, Memberships } from "./memberships.js";
import { Mirror } from "./mirror.js";
import type { UpstreamSettings } from "./settings.js";

export interface Surroundings {
  readonly cache: EntryCache;
  readonly backends: Backends;
  readonly shared: SharedTier | undefined;
  readonly memoryLimitBytes: number;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly pacer: Pacer;
  readonly log: Logger;
}

const TICK_MS = 100;
/** On demand, the sidecar is of use before the feed has read through a large directory. */
const FEED_WAIT_MS = 10_000;
/** Of the memory limit. The cache gives way to a feed's list of DNs, but only so far. */
const CATALOG_SHARE = 0.4;

/** The upstream directory: joins its parts to each other and to the cache, and starts and stops them. */
export class Upstream {
  readonly view: DirectoryView;
  readonly client: LdapClient;
  readonly freshness: Freshness;
  readonly follower: Follower;
  readonly mirror: Mirror | undefined;
  private readonly terms: string;
  private readonly copies: Copies;
  private readonly fleet: FleetCopies | undefined;
  private readonly index: EqualityIndex;
  private readonly reader: EntryReader;
  private readonly searches: DirectorySearch;
  private readonly memberships: Memberships;
  private readonly feed: ChangeFeed | undefined;
  private cancelTick: (() => void) | undefined;
  private isStopped = false;

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly around: Surroundings,
  ) {
    const { cache, shared, schema, clock, log } = around;
    const { base, mode, changeFeed: kind, heartbeatMs } = settings;
    const indexed = [...(mode === "mirror" ? settings.indexes : []), ...(kind === "none" ? [] : MEMBERSHIP_TYPES)];
    const client = new LdapClient(settings, schema, log);
    const freshness = new Freshness(settings, clock);
    const attributes = new FetchedAttributes(settings.attributes, schema);
    const index = new EqualityIndex(indexed, schema);
    const basics = { ...around, settings, base, client, freshness, attributes, index };
    // A mirror must see every entry in the directory itself.
    const fleet = mode === "on_demand" && shared !== undefined ? new FleetCopies({ ...basics, shared }) : undefined;
    function invalidate(dn: Dn, type: "put" | "removed"): void {
      cache.remove(dn, type);
      fleet?.entryChanged(dn.key);
    }
    const parts = { ...basics, fleet, invalidate, copies: new Copies(basics) };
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
    this.follower = new Follower({ ...parts, memberships, forgetAll });
    if (kind !== "none") {
      const maxCatalogBytes = CATALOG_SHARE * around.memoryLimitBytes;
      const request = { base: base.text, kind, heartbeatMs, maxCatalogBytes, needsGroups: memberships.hasMemberOf };
      this.feed = new ChangeFeed(client, request, this.follower, schema, log);
    }

    this.copies.onFirstLasting = (): void => this.saveBookmark();
    cache.reservedBase = base.key;
    cache.listeners.push((change) => this.hear(change));
    cache.index.onDrop = (slot, cause): void => this.entryLeaves(slot, cause);
    cache.levels.onSwitch = (): void => mirror?.retry();
  }

  /** Resolves after the first attempt to reach the directory and to load the mirror, whatever came of it. */
  async start(restoredVerifiedAt: number): Promise<void> {
    const { feed, mirror, freshness, around } = this;
    this.copies.lastingSince = restoredVerifiedAt;
    if (restoredVerifiedAt !== Infinity) freshness.verify(restoredVerifiedAt);
    this.dropVoidCopies();
    if (feed === undefined) {
      around.log.info({ ttlMs: this.settings.ttlMs }, "there is no change feed, so entries are kept for ttl");
      await this.client.probe();
    } else {
      feed.start();
      const patience = new Promise<void>((resolve) => mirror ?? around.clock.after(FEED_WAIT_MS, resolve));
      await Promise.race([this.follower.firstOutcome, patience]);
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
    this.cancelTick = this.around.clock.after(TICK_MS, () => this.tick());
  }

  /** Copies without an expiry must leave the cache too, for the sake of the calls that read it directly. */
  private dropVoidCopies(): void {
    if (this.freshness.ageOf(this.copies.lastingSince) !== "void") return;
    this.around.log.warn("the directory's entries are dropped: they were not verified for ttl plus stale_if_error");
    this.forgetAll();
  }

  private saveBookmark(): void {
    const verifiedAt = Math.max(this.copies.lastingSince, this.freshness.verifiedAt);
    saveBookmark(this.around.backends, { baseDn: this.settings.base.text, terms: this.terms, verifiedAt });
  }

  private forgetAll(): void {
    void this.around.cache.clear({ base: this.settings.base }, "reset");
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
    if (this.around.cache.index.fetchedAt(slot) === 0) return;
    this.index.delete(slot);
    this.mirror?.entryLeaves(slot, cause);
  }
}
