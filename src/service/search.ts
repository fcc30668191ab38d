import { ifMatching } from "../cache/search.js";
import type { Filter } from "../ldap/filter/filter.js";
import { compileFilterTree } from "../ldap/filter/filter-compiler.js";
import type { FilterNode } from "../ldap/filter/filter-parser.js";
import { EVERY_ENTRY } from "../ldap/filter/filter-parser.js";
import { LdapError } from "../ldap/ldap-error.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import { invalid, isOutage } from "../runtime/refusal.js";
import type { Basis } from "../sources/directory/freshness.js";
import type { SearchQuery, Sink } from "../sources/directory/search/matches.js";
import { Matches } from "../sources/directory/search/matches.js";
import type { Upstream } from "../sources/directory/upstream.js";
import type { AttributeChoice } from "../wire/encoded-entry.js";
import { narrowEncoded } from "../wire/encoded-entry.js";
import type { Caller } from "./caller.js";
import type { Core } from "./core.js";
import type { Staleness } from "./staleness.js";

export interface SearchRequest extends Omit<SearchQuery, "signal" | "meter"> {
  /** Undefined: all of them. */
  readonly attributes: AttributeChoice | undefined;
  /** Do not ask the directory. */
  readonly cacheOnly: boolean;
}

export interface SearchResult {
  /** The directory has no other matches. */
  readonly complete: boolean;
  readonly stale: boolean;
}

/** Answers a search from the cache alone, from the mirror, from a cached result, or from the directory. */
export class Search {
  constructor(
    private readonly core: Pick<Core, "cache" | "upstream" | "schema">,
    private readonly staleness: Staleness,
  ) {}

  /** `send` gets each match, and must copy it before it pauses. */
  run({ attributes, cacheOnly, ...request }: SearchRequest, caller: Caller, send: Sink): Steps<SearchResult> {
    const { upstream } = this.core;
    const query = { ...request, signal: caller.signal, meter: caller.meter };
    const sink: Sink =
      attributes === undefined ? send : (encoded): Steps<void> => send(narrowEncoded(encoded, attributes));
    return !cacheOnly && upstream?.covers(query.base.key)
      ? this.searchDirectory(upstream, query, sink)
      : this.searchCache(query, sink);
  }

  private *searchCache({ base, scope, filter, sizeLimit, meter }: SearchQuery, sink: Sink): Steps<SearchResult> {
    const compiled = filter === EVERY_ENTRY ? undefined : yield* this.compile(filter);
    let left = sizeLimit || Infinity;
    let stale = false;
    for (const held of this.core.cache.scan(base.key, scope)) {
      const match = held && compiled ? yield* ifMatching(compiled, held.encoded, meter) : held?.encoded;
      if (match === undefined) {
        yield;
      } else {
        stale ||= this.staleness.ofMatch(match);
        yield* sink(match);
        if (--left === 0) break;
      }
    }
    return { complete: false, stale: stale || this.staleness.ofCached(base.key) };
  }

  private *searchDirectory(upstream: Upstream, query: SearchQuery, sink: Sink): Steps<SearchResult> {
    const matches = new Matches(sink, query);
    const mirrorAge = upstream.freshness.ageOf(-Infinity);
    // Decided now, since the feed may come back while a slow reader takes entries that were read without it.
    const wasStale = this.staleness.ofDirectoryAnswer("current");
    const resultOf = (complete: boolean, basis: Basis): SearchResult => ({
      complete,
      stale: (basis === "current" && wasStale) || this.staleness.ofDirectoryAnswer(basis),
    });

    if (mirrorAge === "current") {
      if (yield* upstream.searchMirror(query, matches)) return resultOf(!matches.isCutShort, "current");
      if (!matches.resume()) return resultOf(false, "current");
    }
    try {
      const { complete, basis } = yield* upstream.searches.run(query, matches);
      return resultOf(complete, basis);
    } catch (error) {
      const mayUseMirror = isOutage(error) && mirrorAge === "overdue" && matches.resume();
      if (mayUseMirror && (yield* upstream.searchMirror(query, matches)))
        return resultOf(!matches.isCutShort, "overdue");
      throw error;
    }
  }

  private *compile(filter: FilterNode): Steps<Filter> {
    try {
      return yield* compileFilterTree(filter, this.core.schema);
    } catch (error) {
      throw error instanceof LdapError ? invalid("filter", error.message) : error;
    }
  }
}
