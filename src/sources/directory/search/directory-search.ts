import { createHash } from "node:crypto";
import type { EntryCache } from "../../../cache/entry-cache.js";
import { ifMatching } from "../../../cache/search.js";
import { type DnKey, ROOT_KEY } from "../../../ldap/dn/dn.js";
import { everyItem, type FilterNode } from "../../../ldap/filter/filter-parser.js";
import { encodeFilter } from "../../../ldap/protocol/requests.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type SliceScheduler, type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { type Meter, SharedReservation } from "../../../runtime/memory/meter.js";
import { isOutage } from "../../../runtime/refusal.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { CachedCopies, Fetched, FetchStart } from "../entries/cached-copies.js";
import type { FetchedAttributes } from "../entries/fetched-attributes.js";
import type { Age, Freshness } from "../freshness.js";
import { MEMBERSHIP_TYPES } from "../groups/memberships.js";
import { type ScopedQuery, ScopedResultCache } from "../scoped-result-cache.js";
import type { UpstreamSettings } from "../settings.js";
import { SingleFlight } from "../single-flight.js";
import { KEY_OVERHEAD_BYTES, type Matches, type SearchOutcome, type SearchQuery } from "./matches.js";

export interface SearchDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "search">;
  readonly copies: CachedCopies;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly settings: UpstreamSettings;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
}

type Match = Pick<Fetched, "key" | "encoded">;

interface Result {
  readonly matches: readonly Match[];
  readonly complete: boolean;
  readonly bytes: SharedReservation;
}

/** A search's result as a list of keys. It can be used only while all its entries are cached. */
interface List {
  /** Undefined: the result is too large to share or keep. */
  readonly keys: readonly DnKey[] | undefined;
  readonly complete: boolean;
  readonly fetchedAt: number;
}

const LIST_BYTES = 32 * 2 ** 20;
const MAX_SHARED_BYTES = 8 * 2 ** 20;
const MATCH_OVERHEAD_BYTES = 250;

/** Sends searches to the directory, and keeps their results until something within their scope changes. */
export class DirectorySearch {
  private readonly inFlight = new SingleFlight<Result | undefined>();
  private readonly lists = new ScopedResultCache<List>(LIST_BYTES);

  constructor(private readonly deps: SearchDeps) {}

  *run(query: SearchQuery, matches: Matches): Steps<SearchOutcome> {
    const cacheKey = yield* this.cacheKeyOf(query);
    const kept = yield* this.sendCached(cacheKey, query, "current", matches);
    if (kept !== undefined) return kept;

    let result: Result | undefined;
    try {
      const list = this.lists.get(cacheKey);
      if (list === undefined || list.keys !== undefined) result = yield* waitFor(this.fetch(cacheKey, query));
    } catch (error) {
      const old = isOutage(error) ? yield* this.sendCached(cacheKey, query, "overdue", matches) : undefined;
      if (old === undefined) throw error;
      return old;
    }
    return yield* result === undefined ? this.stream(query, matches) : send(result, matches, query.meter);
  }

  /** Hands `take` the matches, caching each, until it returns false. Says whether they were all there are. */
  *forEach(query: SearchQuery, start: FetchStart, take: (fetched: Fetched) => Steps<boolean>): Steps<boolean> {
    const { cache, client, copies, settings } = this.deps;
    const pages = client.search({ ...query, base: query.base.text, attributes: settings.attributes }, query.signal);
    try {
      for (;;) {
        const { value: page } = yield* waitFor(pages.next());
        // All at once, so that a slow consumer cannot delay the caching of entries that were read long before.
        const fetched: Fetched[] = [];
        for (const entry of page?.entries ?? []) {
          fetched.push(yield* copies.keep(entry, start));
          yield;
        }
        for (const each of fetched) if (!(yield* take(each))) return false;
        if (!page || page.end !== undefined) return page?.end === "complete";
        yield* waitFor(cache.levels.roomToWrite());
      }
    } finally {
      void pages.return().catch(() => {});
    }
  }

  entryChanged(key: DnKey): void {
    this.inFlight.entryChanged(key);
    this.lists.entryChanged(key);
  }

  /** Forgets the results that can change without an event in their scope. */
  forgetUnscoped(): void {
    this.entryChanged(ROOT_KEY);
  }

  forgetAll(): void {
    this.inFlight.clear();
    this.lists.clear();
  }

  /** A result that can depend on entries outside its scope is stored under the root, so that any change invalidates it. */
  private *cacheKeyOf({ base, scope, filter, sizeLimit }: SearchQuery): Steps<ScopedQuery> {
    const place = JSON.stringify([base.key, scope, sizeLimit]);
    const id = createHash("sha256")
      .update(place)
      .update(yield* encodeFilter(filter))
      .digest("base64");
    return (yield* this.isUnscoped(filter)) ? { base: ROOT_KEY, scope: "subtree", id } : { base: base.key, scope, id };
  }

  private *isUnscoped(filter: FilterNode): Steps<boolean> {
    const { attributes, schema } = this.deps;
    const isMembership = (name = ""): boolean => MEMBERSHIP_TYPES.includes(schema.describe(name).type.name);
    return !(
      (yield* attributes.canEvaluate(filter)) && (yield* everyItem(filter, (item) => !isMembership(item.attribute)))
    );
  }

  /** Sends a kept result straight from the cache, so a slow reader holds no copy. Undefined if some is missing. */
  private *sendCached(
    cacheKey: ScopedQuery,
    query: SearchQuery,
    oldest: Exclude<Age, "expired">,
    matches: Matches,
  ): Steps<SearchOutcome | undefined> {
    const { cache } = this.deps;
    const list = this.lists.get(cacheKey);
    if (list?.keys === undefined || !["current", oldest].includes(this.ageOf(list, cacheKey))) return undefined;
    if (!(yield* this.stillMatch(list.keys, list.fetchedAt, query))) return undefined;
    for (const key of list.keys) {
      const held = this.lists.get(cacheKey) === list ? cache.peek(key) : undefined;
      if (held === undefined) return matches.resume() ? undefined : { complete: false, basis: oldest };
      yield* matches.add(key, held.encoded);
    }
    return { complete: list.complete && !matches.isCutShort, basis: oldest };
  }

  /** Without a live feed, another request may since have brought a version that the filter no longer takes. */
  private *stillMatch(keys: readonly DnKey[], listedAt: number, query: SearchQuery): Steps<boolean> {
    const { cache, attributes, freshness } = this.deps;
    const filter = freshness.isLive ? undefined : yield* attributes.compile(query.filter);
    for (const key of keys) {
      const info = cache.infoOf(key);
      if (info === undefined) return false;
      if (filter !== undefined && info.fetchedAt > listedAt) {
        const held = cache.peek(key);
        if (held === undefined || !(yield* ifMatching(filter, held.encoded, query.meter))) return false;
      }
      yield;
    }
    return true;
  }

  private ageOf({ keys, fetchedAt }: List, cacheKey: ScopedQuery): Age {
    const { freshness, settings, clock } = this.deps;
    if (keys?.length === 0) return clock.now() < fetchedAt + settings.negativeTtlMs ? "current" : "expired";
    return cacheKey.base === ROOT_KEY ? freshness.unverifiedAgeOf(fetchedAt) : freshness.ageOf(fetchedAt);
  }

  /** Undefined: the result is too large to hold. */
  private fetch(cacheKey: ScopedQuery, query: SearchQuery): Promise<Result | undefined> {
    const start = this.deps.copies.startFetch();
    // Others may join, so the first caller must not cancel it.
    const shared = { ...query, signal: new AbortController().signal };
    return this.inFlight.share(
      cacheKey,
      async () => this.deps.scheduler.run(this.gather(shared, start)),
      (result) => {
        const keys = result?.matches.map(({ key }) => key).filter((key) => key !== undefined);
        const isCutByDirectory =
          result?.complete === false && (query.sizeLimit === 0 || keys?.length !== query.sizeLimit);
        if (isCutByDirectory || keys?.length !== result?.matches.length) return;
        const bytes = keys?.reduce((sum, key) => sum + KEY_OVERHEAD_BYTES + key.length, 0);
        this.lists.set(cacheKey, { keys, complete: result?.complete ?? false, fetchedAt: start.at }, bytes);
      },
    );
  }

  private *gather(query: SearchQuery, start: FetchStart): Steps<Result | undefined> {
    const matches: Match[] = [];
    let bytes = 0;
    const complete = yield* this.forEach(query, start, function* (fetched): Steps<boolean> {
      matches.push(fetched);
      bytes += MATCH_OVERHEAD_BYTES + fetched.encoded.length;
      yield;
      return bytes <= MAX_SHARED_BYTES;
    });
    return bytes <= MAX_SHARED_BYTES ? { matches, complete, bytes: new SharedReservation(bytes) } : undefined;
  }

  /** Streams a search that is too large to share, as fast as the caller reads it. */
  private *stream(query: SearchQuery, matches: Matches): Steps<SearchOutcome> {
    const complete = yield* this.forEach(query, this.deps.copies.startFetch(), function* (fetched): Steps<boolean> {
      yield* matches.add(fetched.key, fetched.encoded);
      return !matches.isCutShort;
    });
    return { complete, basis: "fetched" };
  }
}

function* send(result: Result, matches: Matches, meter: Meter): Steps<SearchOutcome> {
  result.bytes.join(meter);
  try {
    for (const { key, encoded } of result.matches) yield* matches.add(key, encoded);
  } finally {
    result.bytes.leave(meter);
  }
  return { complete: result.complete && !matches.isCutShort, basis: "fetched" };
}
