import { createHash } from "node:crypto";
import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { ROOT_KEY } from "../../../ldap/dn/dn.js";
import { EVERY_ENTRY, everyItem, type FilterItem } from "../../../ldap/filter/filter-parser.js";
import { encodeFilter } from "../../../ldap/protocol/requests.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { DirectorySchema } from "../../../ldap/schema/directory-schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { type SliceScheduler, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Meter } from "../../../runtime/memory/meter.js";
import { SharedReservation } from "../../../runtime/memory/meter.js";
import { isOutage, Refusal } from "../../../runtime/refusal.js";
import type { CachedCopies, FetchStart } from "../entries/cached-copies.js";
import type { FetchedAttributes } from "../entries/fetched-attributes.js";
import type { Basis } from "../freshness.js";
import { linkTypesOf } from "../groups/memberships.js";
import type { DirectoryProfile } from "../profile.js";
import type { RefreshQueue } from "../refresh/refresh-queue.js";
import { unscoped } from "../scoped-result-cache.js";
import { SingleFlight } from "../single-flight.js";
import type { CachedResultsDeps, Found, ResultKey } from "./cached-results.js";
import { CachedResults } from "./cached-results.js";
import type { SearchOutcome, SearchQuery } from "./matches.js";
import { Matches, withoutCaller } from "./matches.js";
import type { Match, SearchSender } from "./search-sender.js";

export interface SearchDeps extends CachedResultsDeps {
  readonly attributes: FetchedAttributes;
  readonly profile: DirectoryProfile;
  readonly sender: SearchSender;
  readonly copies: CachedCopies;
  readonly refreshes: RefreshQueue;
  readonly scheduler: SliceScheduler;
  /** False if a live feed may not hear of changes to groups. */
  readonly hearsOfGroups: () => boolean;
}

interface Result extends Found {
  readonly bytes: SharedReservation;
}

interface CacheKey extends ResultKey {
  /** About the memory that the parsed query takes. */
  readonly queryBytes: number;
}

/** Active Directory follows links from entry to entry for it. */
const IN_CHAIN_RULE = "1.2.840.113556.1.4.1941";
const PARSED_BYTES_PER_BYTE = 50;
const MAX_SHARED_BYTES = 8 * 2 ** 20;
const MATCH_OVERHEAD_BYTES = 250;

/** Answers a search from a cached result, or else asks the directory once for all who want the same. */
export class DirectorySearch {
  private readonly inFlight = new SingleFlight<Result | undefined>();
  private readonly results: CachedResults;
  private links: { readonly schema: DirectorySchema; readonly types: ReadonlySet<string> } | undefined;

  constructor(private readonly deps: SearchDeps) {
    this.results = new CachedResults(deps);
  }

  *run(query: SearchQuery, matches: Matches): Steps<SearchOutcome> {
    const cacheKey = yield* this.cacheKeyOf(query);
    const cached = yield* this.results.send(cacheKey, "current", matches);
    if (cached !== undefined) {
      this.refreshIfDue(cacheKey, query);
      return cached;
    }

    let result: Result | undefined;
    try {
      if (!this.results.isTooLarge(cacheKey)) result = yield* waitFor(this.fetch(cacheKey, query));
    } catch (error) {
      const old = isOutage(error) ? yield* this.results.send(cacheKey, "overdue", matches) : undefined;
      if (old === undefined) throw error;
      return old;
    }
    const end = yield* result === undefined ? this.stream(query, matches) : send(result, matches, query.meter);
    return { end, basis: "fetched" };
  }

  /** Reads one entry with these attributes. `encoded` is undefined if the directory says that there is none. */
  *readBase(base: Dn, attributes: readonly string[]): Steps<{ encoded: Uint8Array | undefined; basis: Basis }> {
    const query = withoutCaller({ base, scope: "base", filter: EVERY_ENTRY, sizeLimit: 0, attributes });
    let encoded: Uint8Array | undefined;
    function* take(match: Uint8Array): Steps<void> {
      encoded = match;
      yield;
    }
    const { end, basis } = yield* this.run(query, new Matches(take, query, this.deps.profile.identityOf));
    if (encoded !== undefined || end === "complete" || end === "no_such_base") return { encoded, basis };
    throw new Refusal("unavailable", "the directory neither gave the entry nor said that it does not exist");
  }

  entryChanged(key: DnKey): void {
    this.inFlight.entryChanged(key);
    this.results.entryChanged(key);
  }

  /** Forgets the results that can change without an event in their scope. */
  forgetUnscoped(): void {
    this.entryChanged(ROOT_KEY);
  }

  forgetAll(): void {
    this.inFlight.clear();
    this.results.clear();
  }

  private *cacheKeyOf(query: SearchQuery): Steps<CacheKey> {
    const { base, scope, filter, sizeLimit, attributes } = query;
    const place = JSON.stringify([this.deps.profile.identityOf(base.text), scope, sizeLimit, attributes]);
    const encodedFilter = yield* encodeFilter(filter);
    const id = createHash("sha256").update(place).update(encodedFilter).digest("base64");
    const scoped = (yield* this.staysInScope(query)) ? { base: base.key, scope, id } : unscoped(id);
    const { schema } = this.deps.profile;
    // The base is the root only while a GUID or a SID is resolved, which may name an entry that no feed covers.
    const changesSilently =
      base.key === ROOT_KEY || !(yield* everyItem(filter, ({ attribute = "" }) => !schema.originOf(attribute)));
    return { ...scoped, changesSilently, queryBytes: 4 * place.length + PARSED_BYTES_PER_BYTE * encodedFilter.length };
  }

  /** Whether the result can change only through an event within the search's scope. */
  private *staysInScope({ base, filter, attributes: byName }: SearchQuery): Steps<boolean> {
    const { attributes, profile } = this.deps;
    const { schema } = profile;
    if (byName !== undefined || !schema.hasReliableKey(base.text) || !profile.isFollowed(base.key)) return false;
    // A server rewrites references to other entries with no event.
    if (this.links?.schema !== schema) this.links = { schema, types: new Set(linkTypesOf(schema)) };
    const { types } = this.links;
    const dependsOnOthers = (item: FilterItem): boolean =>
      types.has(schema.loose.describe(item.attribute ?? "").type.name) ||
      (item.kind === "extensible" && item.rule === IN_CHAIN_RULE);
    return (yield* attributes.hasAllIn(filter)) && (yield* everyItem(filter, (item) => !dependsOnOthers(item)));
  }

  private refreshIfDue(cacheKey: CacheKey, query: SearchQuery): void {
    if (!this.results.isRefreshDue(cacheKey)) return;
    const detached = withoutCaller(query);
    const refresh = (): Promise<unknown> | undefined =>
      this.results.isRefreshDue(cacheKey) ? this.fetch(cacheKey, detached) : undefined;
    this.deps.refreshes.offer(cacheKey.id, refresh, cacheKey.queryBytes);
  }

  /** Undefined: the result is too large to hold. */
  private fetch(cacheKey: ResultKey, query: SearchQuery): Promise<Result | undefined> {
    const { copies, scheduler, hearsOfGroups } = this.deps;
    const start = copies.startFetch();
    return this.inFlight.share(
      cacheKey,
      async () => scheduler.run(this.gather(withoutCaller(query), start)),
      (result) => {
        if (cacheKey.base !== ROOT_KEY || hearsOfGroups()) this.results.keep(cacheKey, query, result, start.at);
      },
    );
  }

  private *gather(query: SearchQuery, start: FetchStart): Steps<Result | undefined> {
    const matches: Match[] = [];
    let bytes = 0;
    const sent = yield* this.deps.sender.forEach(query, start, function* (fetched): Steps<boolean> {
      matches.push(fetched);
      bytes += MATCH_OVERHEAD_BYTES + fetched.encoded.length;
      yield;
      return bytes <= MAX_SHARED_BYTES;
    });
    return bytes <= MAX_SHARED_BYTES ? { ...sent, matches, bytes: new SharedReservation(bytes) } : undefined;
  }

  /** Streams a search that is too large to share, as fast as the caller reads it. */
  private *stream(query: SearchQuery, matches: Matches): Steps<SearchEnd> {
    const { sender, copies } = this.deps;
    const { end } = yield* sender.forEach(query, copies.startFetch(), function* (fetched): Steps<boolean> {
      yield* matches.add(fetched.dn?.text, fetched.encoded);
      return !matches.isCutShort;
    });
    return end;
  }
}

function* send(result: Result, matches: Matches, meter: Meter): Steps<SearchEnd> {
  result.bytes.join(meter);
  try {
    for (const { dn, encoded } of result.matches) yield* matches.add(dn?.text, encoded);
  } finally {
    result.bytes.leave(meter);
  }
  return result.end;
}
