import type { Logger } from "pino";
import type { Backends } from "../../cache/backends.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Change, Dn } from "../../cache/record.js";
import { type DnKey, isAtOrBelow, overlaps } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { SliceScheduler } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import { type Health, type Warning, warningsOf } from "../health.js";
import type { SharedTier } from "../shared/shared-tier.js";
import { fingerprintOf, saveBookmark } from "./bookmark.js";
import { ChangeTracker } from "./change-tracker.js";
import { LdapClient } from "./client/ldap-client.js";
import { CachedCopies } from "./entries/cached-copies.js";
import { EntryReader } from "./entries/entry-reader.js";
import { FetchedAttributes } from "./entries/fetched-attributes.js";
import { SharedCopies } from "./entries/shared-copies.js";
import type { FeedInvalidator } from "./feed-invalidator.js";
import { ReaderBinds } from "./forwarding/reader-binds.js";
import { Freshness } from "./freshness.js";
import { PasswordChecker } from "./logins/password-checker.js";
import { Mirror } from "./mirror/mirror.js";
import { DirectoryProfile } from "./profile.js";
import { MissedChanges } from "./refresh/missed-changes.js";
import { RefreshQueue } from "./refresh/refresh-queue.js";
import { DirectoryLookups } from "./results/lookups.js";
import { ResultInvalidator } from "./results/result-invalidator.js";
import { ResultStore } from "./results/result-store.js";
import { SavedLookups } from "./results/saved-lookups.js";
import { DirectorySearch } from "./search/directory-search.js";
import { SearchSender } from "./search/search-sender.js";
import type { UpstreamSettings } from "./settings.js";

export interface UpstreamDeps {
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
/** The memory for the results of searches and lookups: this share of the limit, but at least 32 MiB. */
const RESULT_SHARE = 0.1;
const LEAST_RESULT_BYTES = 32 * 2 ** 20;

/** The upstream directory: joins its parts to each other and to the cache, and starts and stops them. */
export class Upstream {
  readonly base: Dn;
  readonly client: LdapClient;
  readonly profile: DirectoryProfile;
  readonly freshness: Freshness;
  readonly refreshes: RefreshQueue;
  readonly missed: MissedChanges;
  readonly attributes: FetchedAttributes;
  readonly copies: CachedCopies;
  readonly reader: EntryReader;
  readonly searches: DirectorySearch;
  readonly lookups: DirectoryLookups;
  readonly results: ResultInvalidator;
  readonly passwords: PasswordChecker;
  readonly readerBinds: ReaderBinds;
  readonly mirror: Mirror | undefined;
  readonly changes: ChangeTracker;
  readonly invalidator: FeedInvalidator;
  private readonly fingerprint: string;
  private readonly sharedCopies: SharedCopies | undefined;
  private readonly saved: SavedLookups;
  private cancelTick: (() => void) | undefined;
  private isStopped = false;

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly deps: UpstreamDeps,
  ) {
    const { cache, shared, schema, clock, log } = deps;
    const { base, mode } = settings;
    const client = new LdapClient(settings, schema, log);
    const profile = new DirectoryProfile({ ...deps, settings, client });
    const freshness = new Freshness(settings, clock);
    const attributes = new FetchedAttributes(settings.attributes, profile.schema);
    const refreshes = new RefreshQueue(clock);
    const basics = { ...deps, settings, base, client, profile, freshness, attributes, refreshes };
    // A mirror must see every entry in the directory itself.
    const sharedCopies =
      mode === "on_demand" && shared !== undefined ? new SharedCopies({ ...basics, shared }) : undefined;
    const missed = new MissedChanges({ ...basics, sharedCopies });
    const store = new ResultStore(Math.max(LEAST_RESULT_BYTES, RESULT_SHARE * deps.memoryLimitBytes));
    const results = new ResultInvalidator({ ...basics, store });
    const saved = new SavedLookups({ ...basics, results });
    results.onSettledChange = (): void => saved.saveBookmark();
    store.whenOutdated((id) => saved.delete(id));
    const parts = {
      ...basics,
      sharedCopies,
      missed,
      store,
      saved,
      results,
      copies: new CachedCopies({ ...basics, missed }),
    };
    const changes = new ChangeTracker({ ...parts, forgetAll: () => this.forgetAll() });
    const reader = new EntryReader(parts);
    const sender = new SearchSender(parts);
    const searches = new DirectorySearch({ ...parts, sender, changes });
    const mirror = mode === "mirror" ? new Mirror({ ...parts, reader, sender }) : undefined;

    this.fingerprint = fingerprintOf(settings);
    this.base = base;
    this.client = client;
    this.profile = profile;
    this.freshness = freshness;
    this.refreshes = refreshes;
    this.missed = missed;
    this.attributes = attributes;
    this.copies = parts.copies;
    this.sharedCopies = sharedCopies;
    this.saved = saved;
    this.reader = reader;
    this.searches = searches;
    this.lookups = new DirectoryLookups({ ...parts, changes });
    this.results = results;
    this.passwords = new PasswordChecker(client.servers, base);
    this.readerBinds = new ReaderBinds(parts);
    this.mirror = mirror;
    this.changes = changes;
    this.invalidator = changes.invalidator;

    this.copies.onFirstLasting = (): void => this.saveBookmark();
    profile.onChange = (): void => this.useSchema();
    this.useSchema();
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
    const { client, profile, changes, mirror } = this;
    const summary = client.isUp ? `connected to ${client.servers.url}` : "out of reach";
    return [
      { component: "directory", summary, problem: client.servers.problem ?? profile.problem },
      changes.health(),
      ...(mirror ? [mirror.health()] : []),
    ];
  }

  warnings(): Warning[] {
    return [
      ...warningsOf("directory", [this.client.servers.certificateWarning, this.passwords.warning]),
      ...warningsOf("feed", this.changes.warnings()),
    ];
  }

  /** Resolves after the first attempt to reach the directory and to load the mirror, whatever came of it. */
  async start(restoredVerifiedAt: number): Promise<void> {
    const { mirror, freshness } = this;
    this.copies.lastingSince = restoredVerifiedAt;
    if (restoredVerifiedAt !== Infinity) freshness.verify(restoredVerifiedAt);
    this.dropExpiredCopies();
    const { warning } = this.passwords;
    if (warning !== undefined) this.deps.log.warn(`${warning.cause}; ${warning.advice}`);
    await this.profile.readIfDue();
    const isInOutage = !this.profile.isKnown;
    if (isInOutage) await this.profile.restore(this.deps.backends.bookmarkOf("profile"));
    this.saved.restore(isInOutage);
    await this.changes.start();
    if (this.client.isUp) await mirror?.start();
    this.tick();
  }

  stop(): void {
    this.isStopped = true;
    this.cancelTick?.();
    this.changes.stop();
    this.mirror?.stop();
    this.refreshes.stop();
    this.client.close();
  }

  private tick(): void {
    if (this.isStopped) return;
    this.dropExpiredCopies();
    this.saveBookmark();
    this.saved.saveBookmark();
    this.sharedCopies?.tick();
    void this.profile.readIfDue();
    this.refreshes.tick();
    this.missed.tick();
    void this.mirror?.tick();
    this.cancelTick = this.deps.clock.after(TICK_MS, () => this.tick());
  }

  /** Copies without an expiry leave the cache together, once none of them may be served. */
  private dropExpiredCopies(): void {
    if (!this.freshness.hasLapsedFor(this.copies.lastingSince)) return;
    this.deps.log.warn("the directory's entries are dropped: they were not verified for ttl plus stale_if_error");
    this.mirror?.copiesExpire();
    this.forgetAll();
  }

  /** Which attributes are secrets, and how the index compares values, both depend on it. */
  private useSchema(): void {
    const { schema } = this.profile;
    this.attributes.useSchema(schema);
    this.results.dropAll();
    if (this.copies.hasFetched) this.forgetAll();
    const searched = this.mirror === undefined ? [] : this.settings.indexes;
    this.deps.cache.fetched.indexBy([...searched, ...this.changes.indexedTypes(schema)], schema.loose);
    this.mirror?.expectSearchesOn(["objectClass", ...searched]);
  }

  private saveBookmark(): void {
    const verifiedAt = Math.max(this.copies.lastingSince, this.freshness.verifiedAt);
    const { backends } = this.deps;
    saveBookmark(backends, { baseDn: this.base.text, terms: this.fingerprint, verifiedAt });
    if (this.profile.isKnown) backends.setBookmark("profile", this.saved.isEnabled ? this.profile.saved : undefined);
  }

  private forgetAll(): void {
    void this.deps.cache.clear({ base: this.base }, "reset");
    this.copies.lastingSince = Infinity;
  }

  private onChange({ type, dn, isFromFeed, isForWatchers }: Change): void {
    if (dn === undefined || isForWatchers || !overlaps(dn.key, this.base.key)) return;
    this.saved.outdateRestored();
    if (type === "subtree_cleared" || type === "reset") {
      this.reader.forgetAll();
      if (isAtOrBelow(this.base.key, dn.key)) this.results.dropAll();
      else this.results.subtreeChanged(dn.key);
      this.mirror?.subtreeCleared(dn, isFromFeed);
    } else if (this.covers(dn.key)) {
      this.reader.entryChanged(dn.key);
      this.results.copyOutdated(dn.key);
      if (!isFromFeed) this.results.unknownChange(dn);
      this.mirror?.entryChanged(dn);
    }
  }
}
