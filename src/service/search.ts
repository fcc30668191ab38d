import type { Dn } from "../cache/record.js";
import { dnOrNone } from "../cache/record.js";
import { ifMatching } from "../cache/search.js";
import { ROOT_KEY } from "../ldap/dn/dn.js";
import type { ExtendedDn } from "../ldap/dn/extended-dn.js";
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
import type { Age } from "../sources/directory/freshness.js";
import type { SearchOutcome, SearchQuery, Sink, Validator } from "../sources/directory/search/matches.js";
import { Matches } from "../sources/directory/search/matches.js";
import type { Upstream } from "../sources/directory/upstream.js";
import { dnOfEncoded, narrowEncoded } from "../wire/encoded-entry.js";
import type { Caller } from "./caller.js";
import type { Core } from "./core.js";
import { ExtendedDns } from "./extended-dns.js";
import type { Staleness } from "./staleness.js";

export interface SearchRequest extends Omit<SearchQuery, "base" | "signal" | "meter" | "attributes"> {
  readonly base: Dn | ExtendedDn;
  /** As in an LDAP search. Empty: all that the cached entries have. */
  readonly attributes: readonly string[];
  /** Do not ask the directory. */
  readonly cacheOnly: boolean;
}

export interface SearchResult {
  /** How the directory would have ended the search. Undefined for a search of whatever happens to be cached. */
  readonly end: SearchEnd | undefined;
  readonly stale: boolean;
  /** The directory was not asked. */
  readonly isFromCache?: boolean;
  /** Set if the answer came from the cache in a way that can be checked again. It does not cover `stale`. */
  readonly validator?: Validator | undefined;
  /** Set to `base_dn` if an extended DN named an entry outside it. */
  readonly missedBase?: Dn;
}

/** Answers a search from the cache alone, from the mirror, from a cached result, or from the directory. */
export class Search {
  private readonly extendedDns: ExtendedDns;

  constructor(
    private readonly core: Pick<Core, "cache" | "upstream" | "schema">,
    private readonly staleness: Staleness,
  ) {
    this.extendedDns = new ExtendedDns(core);
  }

  /** `send` gets each match, and must copy it before it pauses. */
  run(request: SearchRequest, caller: Caller, send: Sink): Steps<SearchResult> {
    const { base } = request;
    return "key" in base
      ? this.runFrom({ ...request, base }, caller, send)
      : this.resolveAndRun(base, request, caller, send);
  }

  private *resolveAndRun(name: ExtendedDn, request: SearchRequest, caller: Caller, send: Sink): Steps<SearchResult> {
    const { extendedDns } = this;
    const upstream = extendedDns.directoryFor("base_dn");
    if (request.cacheOnly)
      throw invalid("base_dn", "must be a DN with cache_only, since only the directory resolves a GUID or a SID");
    const resolved = yield* extendedDns.resolve(upstream, name, ["1.1"]);
    const stale = this.staleness.ofDirectoryAnswer(resolved.basis);
    if (resolved.place === "nowhere") return { end: "no_such_base", stale };
    if (resolved.place !== "inside") return { end: undefined, stale, missedBase: upstream.base };
    // The DN may since have passed to another entry, so the directory resolves the name again for the entry itself.
    const base = request.scope === "base" ? { key: resolved.dn.key, text: name.extended } : resolved.dn;
    function* sendIfCovered(encoded: Uint8Array): Steps<void> {
      if (extendedDns.dnIfCovered(encoded) !== undefined) yield* send(encoded);
    }
    const result = yield* this.runFrom({ ...request, base }, caller, request.scope === "base" ? sendIfCovered : send);
    return { ...result, stale: stale || result.stale, validator: undefined };
  }

  private *runFrom(
    { attributes, cacheOnly, ...request }: SearchRequest & { base: Dn },
    caller: Caller,
    send: Sink,
  ): Steps<SearchResult> {
    const upstream = this.core.upstream?.covers(request.base.key) ? this.core.upstream : undefined;
    const query = { ...request, signal: caller.signal, meter: caller.meter };
    if (upstream?.profile.isKnown === false && !cacheOnly) yield* waitFor(upstream.profile.readOrFail());
    const wants = selectAttributes(attributes, upstream?.profile.schema.loose ?? this.core.schema);
    const sink: Sink = wants === undefined ? send : (encoded): Steps<void> => send(narrowEncoded(encoded, wants));
    if (upstream === undefined || cacheOnly) return yield* this.searchCache(query, sink, upstream);

    yield* upstream.attributes.checkFilter(query.filter);
    const toFetch = upstream.attributes.toFetchFor(attributes, query.scope === "base");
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
      const match =
        held && (compiled ? yield* ifMatching(compiled, held.encoded, meter) : this.safeToAge(held.encoded));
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

  /** `ageOfMatch` may drop an entry of the directory, and a view of the cache's memory would then show another. */
  private safeToAge(held: Uint8Array): Uint8Array {
    return this.core.upstream === undefined ? held : Buffer.from(held);
  }

  /** Undefined if it is not the directory's. One that lies below another entry with the base's key counts as expired. */
  private ageOfMatch(encoded: Uint8Array, base: Dn): Age | undefined {
    const { cache, upstream, schema } = this.core;
    const dn = upstream && dnOrNone(dnOfEncoded(encoded), schema);
    if (dn === undefined || !upstream?.covers(dn.key)) return undefined;
    const { identityOf } = upstream.profile;
    const isBelowBase = base.key === ROOT_KEY || `,${identityOf(dn.text)}`.endsWith(`,${identityOf(base.text)}`);
    const age = isBelowBase ? this.staleness.ageOf(dn.key) : "expired";
    // An entry that has left since it was read has no age any more.
    return cache.has(dn.key) ? age : "expired";
  }

  private *searchDirectory(upstream: Upstream, query: SearchQuery, sink: Sink): Steps<SearchResult> {
    const { mirror, searches, profile } = upstream;
    const matches = new Matches(sink, query, profile.identityOf);
    // Decided now, since the feed may come back while a slow reader takes entries that were read without it.
    const wasStale = this.staleness.ofDirectoryAnswer("current");
    const resultOf = ({ end, basis, validator }: SearchOutcome): SearchResult => ({
      validator,
      end: matches.endAfter(end),
      isFromCache: basis !== "fetched",
      stale: (basis === "current" && wasStale) || this.staleness.ofDirectoryAnswer(basis),
    });

    if (mirror?.age === "current") {
      const outcome = yield* mirror.search(query, matches, false);
      if (outcome !== undefined) return resultOf(outcome);
      if (!matches.resume()) return resultOf({ end: "size_limit", basis: "current" });
    }
    try {
      const outcome = yield* searches.run(query, matches);
      // A mirror may take over again at any moment, and may have sent some of the matches.
      return resultOf(mirror === undefined ? outcome : { ...outcome, validator: undefined });
    } catch (error) {
      const mayUseMirror = isOutage(error) && mirror !== undefined && mirror.age !== "expired" && matches.resume();
      const outcome = mayUseMirror ? yield* mirror.search(query, matches, true) : undefined;
      if (outcome === undefined) throw error;
      return resultOf(outcome);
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
