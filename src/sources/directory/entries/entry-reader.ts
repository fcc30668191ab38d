import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn, EntryInfo } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import { andThen } from "../../../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { Freshness } from "../freshness.js";
import type { DirectoryProfile } from "../profile.js";
import type { RefreshQueue } from "../refresh/refresh-queue.js";
import { type ScopedQuery, ScopedResultCache, unscoped } from "../scoped-result-cache.js";
import { SingleFlight } from "../single-flight.js";
import type { CachedCopies, Fetched, FetchStart } from "./cached-copies.js";
import type { FetchedAttributes } from "./fetched-attributes.js";
import type { SharedCopies } from "./shared-copies.js";

const ABSENCE_BYTES = 16 * 2 ** 20;

export interface ReaderDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "read">;
  readonly copies: CachedCopies;
  readonly sharedCopies: SharedCopies | undefined;
  readonly freshness: Freshness;
  readonly profile: DirectoryProfile;
  readonly refreshes: RefreshQueue;
  readonly attributes: FetchedAttributes;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
}

/** Fetches single entries, and remembers which DNs the directory lacks. */
export class EntryReader {
  private readonly inFlight = new SingleFlight<Fetched | undefined>();
  /** When the directory was asked for each DN that it lacked. */
  private readonly absences = new ScopedResultCache<number>(ABSENCE_BYTES);

  constructor(private readonly deps: ReaderDeps) {}

  isKnownAbsent(dn: Dn): boolean {
    return this.deps.freshness.absenceAgeOf(this.absences.get(this.queryOf(dn)) ?? -Infinity) === "current";
  }

  /** Undefined: the directory says that there is no such entry. */
  fetch(dn: Dn): Promise<Fetched | undefined> {
    return this.share(dn, async (start) => (await this.askRedis(dn, start)) ?? this.askDirectory(dn, start));
  }

  /** Call it on a hit. It has a copy that is near `max_age` fetched again in the background. */
  refreshIfDue({ key, text }: Dn, info: EntryInfo): void {
    const { cache, clock, refreshes } = this.deps;
    if (clock.now() <= this.refreshDueAt(info)) return;
    const [dn, { fetchedAt }] = [{ key, text }, info];
    // Not from Redis, whose copy may be just as old.
    const refresh = (): Promise<unknown> | undefined =>
      cache.infoOf(key)?.fetchedAt === fetchedAt ? this.share(dn, (start) => this.askDirectory(dn, start)) : undefined;
    refreshes.offer(key, refresh, key.length + text.length);
  }

  /** True only for a copy of the directory's that is current and not due for a refresh. It needs no key to tell. */
  isSurelyYoung(info: EntryInfo): boolean {
    const { copies, freshness, clock } = this.deps;
    // A copy that the feed does not follow has an expiry, unless it is a mirror's subentry.
    const isFollowed = info.fetchedAt !== 0 && info.expiresAt === Infinity && !copies.mirror?.hasSubentries;
    return (
      isFollowed &&
      freshness.isUpToDate &&
      clock.now() <= Math.min(freshness.dueAt(info.fetchedAt), this.refreshDueAt(info))
    );
  }

  /** From then on, a hit starts a refresh. */
  refreshDueAt({ fetchedAt, hint }: EntryInfo): number {
    const { copies, freshness } = this.deps;
    return fetchedAt === 0 || copies.mirror?.isActive ? Infinity : freshness.refreshDueAt(fetchedAt, hint);
  }

  entryChanged(key: DnKey): void {
    this.inFlight.entryChanged(key);
    this.absences.entryChanged(key);
  }

  forgetAll(): void {
    this.inFlight.clear();
    this.absences.clear();
  }

  private share(dn: Dn, ask: (start: FetchStart) => Promise<Fetched | undefined>): Promise<Fetched | undefined> {
    const { cache, copies } = this.deps;
    const query = this.queryOf(dn);
    const start = copies.startFetch();
    return this.inFlight.share(
      query,
      async () => andThen(cache.levels.roomToWrite(), () => ask(start)),
      (fetched) => {
        if (fetched !== undefined) return this.absences.delete(query);
        copies.confirmAbsent(dn, start);
        this.absences.set(query, start.at);
      },
    );
  }

  private async askRedis(dn: Dn, start: FetchStart): Promise<Fetched | undefined> {
    const { copies, sharedCopies, freshness, profile, scheduler } = this.deps;
    const shared = await sharedCopies?.read(dn.key);
    if (shared === undefined) return undefined;
    const { entry, fetchedAt, expiresAt } = shared;
    const isSameEntry = profile.identityOf(entry.dn) === profile.identityOf(dn.text);
    if (!isSameEntry || freshness.unverifiedAgeOf(fetchedAt) !== "current") return undefined;
    return { ...(await scheduler.run(copies.keep(entry, { ...start, at: fetchedAt }, expiresAt))), isFromRedis: true };
  }

  private async askDirectory({ text }: Dn, start: FetchStart): Promise<Fetched | undefined> {
    const { client, profile, attributes, scheduler } = this.deps;
    if (!profile.isKnown) await profile.readOrFail();
    const entry = await client.read(text, attributes.stored);
    return entry && scheduler.run(this.keepAndShare(entry, start));
  }

  /** In one step, so that no change comes between the two. */
  private *keepAndShare(entry: Entry, start: FetchStart): Steps<Fetched> {
    const fetched = yield* this.deps.copies.keep(entry, start);
    this.deps.sharedCopies?.write(fetched, start.at);
    return fetched;
  }

  /** If the feed may report the entry under another key, any change must invalidate what is known of it. */
  private queryOf({ key, text }: Dn): ScopedQuery {
    const { profile } = this.deps;
    const id = profile.identityOf(text);
    return profile.schema.hasReliableKey(text) ? { key, id } : unscoped(id);
  }
}
