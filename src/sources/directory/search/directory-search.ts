import { createHash } from "node:crypto";
import type { Dn } from "../../../cache/record.js";
import { EVERY_ENTRY } from "../../../ldap/filter/filter-parser.js";
import { encodeFilter } from "../../../ldap/protocol/requests.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { type SliceScheduler, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Meter } from "../../../runtime/memory/meter.js";
import { SharedReservation } from "../../../runtime/memory/meter.js";
import { isOutage, Refusal } from "../../../runtime/refusal.js";
import type { ChangeTracker } from "../change-tracker.js";
import type { CachedCopies, FetchStart } from "../entries/cached-copies.js";
import type { Basis } from "../freshness.js";
import type { DirectoryProfile } from "../profile.js";
import type { RefreshQueue } from "../refresh/refresh-queue.js";
import { dependenciesOf } from "../results/dependencies.js";
import type { ResultInvalidator } from "../results/result-invalidator.js";
import type { CachedResultsDeps, Found, List } from "./cached-results.js";
import { CachedResults } from "./cached-results.js";
import type { SearchOutcome, SearchQuery } from "./matches.js";
import { Matches, withoutCaller } from "./matches.js";
import type { Match, SearchSender } from "./search-sender.js";

export interface SearchDeps extends CachedResultsDeps {
  readonly profile: DirectoryProfile;
  readonly sender: SearchSender;
  readonly copies: CachedCopies;
  readonly results: ResultInvalidator;
  readonly changes: Pick<ChangeTracker, "hearsOfGroups">;
  readonly refreshes: RefreshQueue;
  readonly schema: Schema;
  readonly scheduler: SliceScheduler;
}

interface Result extends Found {
  readonly bytes: SharedReservation;
}

const PARSED_BYTES_PER_BYTE = 50;
const MAX_SHARED_BYTES = 8 * 2 ** 20;
const MATCH_OVERHEAD_BYTES = 250;

/** Answers a search from a cached result, or else asks the directory once for all who want the same. */
export class DirectorySearch {
  private readonly cached: CachedResults;

  constructor(private readonly deps: SearchDeps) {
    this.cached = new CachedResults(deps);
  }

  *run(query: SearchQuery, matches: Matches): Steps<SearchOutcome> {
    const { base, scope, filter, sizeLimit, attributes } = query;
    const place = JSON.stringify([this.deps.profile.identityOf(base.text), scope, sizeLimit, attributes]);
    const encodedFilter = yield* encodeFilter(filter);
    const id = createHash("sha256").update(place).update(encodedFilter).digest("base64");
    yield* waitFor(this.deps.results.settled());
    const cached = yield* this.cached.send(id, "current", matches);
    if (cached !== undefined) {
      this.refreshIfDue(id, query, 4 * place.length + PARSED_BYTES_PER_BYTE * encodedFilter.length);
      return cached;
    }

    let result: Result | undefined;
    try {
      if (!this.cached.isTooLarge(id)) result = yield* this.fetch(id, withoutCaller(query));
    } catch (error) {
      const old = isOutage(error) ? yield* this.cached.send(id, "overdue", matches) : undefined;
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

  /** `queryBytes` is about the memory that the parsed query takes. */
  private refreshIfDue(id: string, query: SearchQuery, queryBytes: number): void {
    if (!this.cached.isRefreshDue(id)) return;
    const { refreshes, scheduler } = this.deps;
    const detached = withoutCaller(query);
    const refresh = (): Promise<unknown> | undefined =>
      this.cached.isRefreshDue(id) ? Promise.resolve(scheduler.run(this.fetch(id, detached))) : undefined;
    refreshes.offer(id, refresh, queryBytes);
  }

  /** Undefined: the result is too large to hold. */
  private *fetch(id: string, query: SearchQuery): Steps<Result | undefined> {
    const { store, copies, profile, changes, schema, scheduler } = this.deps;
    const dependencies = yield* dependenciesOf(query, profile.schema, schema, store.countWith);
    const start = copies.startFetch();
    const fetching = store.fetch<Result | undefined, List>(id, {
      dependencies,
      ask: async () => scheduler.run(this.gather(query, start)),
      toKeep: (result) =>
        dependencies.isIndirect && !changes.hearsOfGroups
          ? undefined
          : this.cached.toKeep(query, dependencies, result, start.at),
      onReplaced: (before, after) => dependencies.changesSilently || this.cached.reportDifferences(before, after),
    });
    return yield* waitFor(fetching);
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
