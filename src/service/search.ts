import type { Dn } from "../cache/record.js";
import { dnOrNone } from "../cache/record.js";
import { ifMatching } from "../cache/search.js";
import { ROOT_KEY } from "../ldap/dn/dn.js";
import type { Filter } from "../ldap/filter/filter.js";
import { compileFilterTree } from "../ldap/filter/filter-compiler.js";
import type { FilterNode } from "../ldap/filter/filter-parser.js";
import { EVERY_ENTRY } from "../ldap/filter/filter-parser.js";
import { LdapError } from "../ldap/ldap-error.js";
import type { SearchEnd } from "../ldap/protocol/results.js";
import { selectAttributes } from "../ldap/schema/attribute-selection.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import { waitFor } from "../runtime/async/slice-scheduler.js";
import { invalid, isOutage } from "../runtime/refusal.js";
import type { Age, Basis } from "../sources/directory/freshness.js";
import type { SearchQuery, Sink } from "../sources/directory/search/matches.js";
import { Matches } from "../sources/directory/search/matches.js";
import type { Upstream } from "../sources/directory/upstream.js";
import { dnOfEncoded, narrowEncoded } from "../wire/encoded-entry.js";
import type { Caller } from "./caller.js";
import type { Core } from "./core.js";
import type { Staleness } from "./staleness.js";

export interface SearchRequest extends Omit<SearchQuery, "signal" | "meter" | "attributes"> {
  /** As in an LDAP search. Empty: all that the cached entries have. */
  readonly attributes: readonly string[];
  /** Do not ask the directory. */
  readonly cacheOnly: boolean;
}

export interface SearchResult {
  /** How the directory would have ended the search. Undefined for a search of whatever happens to be cached. */
  readonly end: SearchEnd | undefined;
  readonly stale: boolean;
}

/** Answers a search from the cache alone, from the mirror, from a cached result, or from the directory. */
export class Search {
  constructor(
    private readonly core: Pick<Core, "cache" | "upstream" | "schema">,
    private readonly staleness: Staleness,
  ) {}

  /** `send` gets each match, and must copy it before it pauses. */
  *run({ attributes, cacheOnly, ...request }: SearchRequest, caller: Caller, send: Sink): Steps<SearchResult> {
    const upstream = this.core.upstream?.covers(request.base.key) ? this.core.upstream : undefined;
    const query = { ...request, signal: caller.signal, meter: caller.meter };
    if (upstream?.profile.isKnown === false && !cacheOnly) yield* waitFor(upstream.profile.readOrFail());
    const wants = selectAttributes(attributes, upstream?.profile.schema.loose ?? this.core.schema);
    const sink: Sink = wants === undefined ? send : (encoded): Steps<void> => send(narrowEncoded(encoded, wants));
    if (upstream === undefined || cacheOnly) return yield* this.searchCache(query, sink, upstream);

    yield* upstream.attributes.checkFilter(query.filter);
    const toFetch = upstream.attributes.toFetchFor(attributes);
    return yield* this.searchDirectory(upstream, { ...query, attributes: toFetch }, toFetch ? send : sink);
  }

  /** `upstream` is set if the base lies within the directory. */
  private *searchCache(query: SearchQuery, sink: Sink, upstream: Upstream | undefined): Steps<SearchResult> {
    const { base, scope, filter, sizeLimit, meter } = query;
    const exact = upstream && (yield* upstream.profile.schema.compile(filter));
    const compiled = filter === EVERY_ENTRY ? undefined : (exact ?? (yield* this.compile(filter)));
    let left = sizeLimit || Infinity;
    let stale = false;
    for (const held of this.core.cache.scan(base.key, scope)) {
      const match = held && compiled ? yield* ifMatching(compiled, held.encoded, meter) : held?.encoded;
      const age = match && this.ageOfMatch(match, base);
      if (match === undefined || age === "expired") {
        yield;
      } else {
        stale ||= age !== undefined && this.staleness.ofAge(age);
        yield* sink(match);
        if (--left === 0) break;
      }
    }
    return { end: undefined, stale: stale || this.staleness.ofCached(base.key) };
  }

  /** Undefined if it is not the directory's. One that lies below another entry with the base's key counts as expired. */
  private ageOfMatch(encoded: Uint8Array, base: Dn): Age | undefined {
    const { upstream, schema } = this.core;
    const dn = upstream && dnOrNone(dnOfEncoded(encoded), schema);
    if (dn === undefined || !upstream?.covers(dn.key)) return undefined;
    const { identityOf } = upstream.profile;
    const isBelowBase = base.key === ROOT_KEY || `,${identityOf(dn.text)}`.endsWith(`,${identityOf(base.text)}`);
    return isBelowBase ? this.staleness.ageOf(dn.key) : "expired";
  }

  private *searchDirectory(upstream: Upstream, query: SearchQuery, sink: Sink): Steps<SearchResult> {
    const { mirror, searches, profile } = upstream;
    const matches = new Matches(sink, query, profile.identityOf);
    // Decided now, since the feed may come back while a slow reader takes entries that were read without it.
    const wasStale = this.staleness.ofDirectoryAnswer("current");
    const resultOf = (end: SearchEnd, basis: Basis): SearchResult => ({
      end: matches.endAfter(end),
      stale: (basis === "current" && wasStale) || this.staleness.ofDirectoryAnswer(basis),
    });

    if (mirror?.age === "current") {
      const end = yield* mirror.search(query, matches, false);
      if (end !== undefined) return resultOf(end, "current");
      if (!matches.resume()) return resultOf("size_limit", "current");
    }
    try {
      const { end, basis } = yield* searches.run(query, matches);
      return resultOf(end, basis);
    } catch (error) {
      const mayUseMirror = isOutage(error) && mirror !== undefined && mirror.age !== "expired" && matches.resume();
      const end = mayUseMirror ? yield* mirror.search(query, matches, true) : undefined;
      if (end === undefined) throw error;
      return resultOf(end, "overdue");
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
