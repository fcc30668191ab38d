import type { Dn } from "../../cache/record.js";
import { dnOrNone } from "../../cache/record.js";
import type { Scope } from "../../cache/search.js";
import { judge } from "../../cache/search.js";
import { isAttributeDescription } from "../../ldap/attribute-description.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import { ancestorDn, keyOrNone, overlaps, parentOf, ROOT_KEY } from "../../ldap/dn/dn.js";
import type { FilterNode } from "../../ldap/filter/filter-parser.js";
import { everyItem, parseFilter } from "../../ldap/filter/filter-parser.js";
import type { CompareOperation, LdapRequest, SearchOperation } from "../../ldap/protocol/request-decoder.js";
import { MANAGE_DSA_IT_OID } from "../../ldap/protocol/requests.js";
import { encodeResult } from "../../ldap/protocol/response-encoder.js";
import { valuesOf } from "../../ldap/protocol/responses.js";
import {
  COMPARE_FALSE,
  COMPARE_TRUE,
  NO_SUCH_ATTRIBUTE,
  NO_SUCH_OBJECT,
  SIZE_LIMIT_EXCEEDED,
  SUCCESS,
} from "../../ldap/protocol/results.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import { isLasting, Refusal } from "../../runtime/refusal.js";
import type { Lookup } from "../../sources/directory/results/lookups.js";
import type { Sink } from "../../sources/directory/search/matches.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import { EncodedEntryView } from "../../wire/entry-view.js";
import { ldapEntryOf } from "../../wire/ldap-entry.js";
import type { Core } from "../core.js";
import { EncodedAnswers } from "../encoded-answers.js";
import type { Reads } from "../entries/reads.js";
import type { Search, SearchResult } from "../search.js";
import { CACHED_SUCCESS, entryOf, idOfSearch, type KeptSearch, otherBytesOf } from "./kept-search.js";
import type { LdapCaller, Reply } from "./reply.js";
import { selectionOf } from "./selection.js";

/** What is left for the directory to answer: all of the request, or only its continuation references. */
export type Remainder = "all" | "references";

/** What a client's request for aliases to be followed, or for referral objects, would change. */
interface SpecialEntries {
  readonly hasAliases: boolean;
  readonly referrals: readonly DnKey[];
}

const SPECIAL_CLASSES = parseFilter("(|(objectClass=alias)(objectClass=referral))");
const MAX_SPECIAL_ENTRIES = 100;

/** Answers a reader's searches and compares from the cache, where that gives what the directory would. */
export class CachedOperations {
  private readonly answers: EncodedAnswers<KeptSearch>;

  constructor(
    private readonly core: Pick<Core, "schema" | "memoryLimitBytes">,
    private readonly upstream: Upstream,
    private readonly reads: Reads,
    private readonly searches: Search,
  ) {
    this.answers = new EncodedAnswers(upstream, core.memoryLimitBytes);
  }

  /** A body with controls is no answer's ID, so it finds none. */
  keptAnswerTo(body: string): KeptSearch | undefined {
    const kept = this.answers.getCurrent(body);
    return kept?.followsAliases ? undefined : kept;
  }

  *search(request: SearchOperation, caller: LdapCaller): Steps<Reply | Remainder> {
    const { answers } = this;
    const id = idOfSearch(request);
    const kept = id === undefined ? undefined : answers.get(id);
    if (id === undefined || kept === undefined) return yield* this.searchAfresh(request, caller, id);
    const mayMeetSpecial = request.followsAliases || request.controls.length > 0;
    if (mayMeetSpecial && (yield* this.meetsSpecialEntries(request, kept.base, caller))) return "all";
    if (!answers.isCurrent(kept)) {
      answers.delete(id);
      return yield* this.searchAfresh(request, caller, id);
    }
    const entry = entryOf(kept);
    if (entry !== undefined) yield* caller.send(entry);
    return CACHED_SUCCESS;
  }

  /** With an `id`, it keeps the answer if it can. */
  private *searchAfresh(request: SearchOperation, caller: LdapCaller, id?: string): Steps<Reply | Remainder> {
    const { scope, filter, sizeLimit, typesOnly, followsAliases } = request;
    const { schema } = this.upstream.profile;
    const base = this.coveredDn(request.base);
    const attributes = selectionOf(request);
    if (base === undefined || scope === undefined || !this.hasAll(attributes) || !(yield* this.mayTest(filter)))
      return "all";
    if (yield* this.meetsSpecialEntries(request, base, caller)) return "all";

    let sentCount = 0;
    let entry: Buffer | undefined;
    function send(encoded: Uint8Array): Steps<void> {
      sentCount++;
      entry = ldapEntryOf(encoded, typesOnly);
      return caller.send(entry);
    }
    try {
      const isRead = scope === "base" && filter.kind === "present" && filter.attribute.toLowerCase() === "objectclass";
      const { end, stale, isFromCache, validator } = yield* isRead
        ? this.read(base, attributes, send)
        : this.searches.run({ base, scope, filter, sizeLimit, attributes, cacheOnly: false }, caller, send);
      if (end === "references") return "references";
      if (end === "no_such_base") return yield* this.missing(request, base, stale);
      // A new schema drops the answer's source, but one that came during a pause may have come before that was read.
      const mayKeep = end === "complete" && !stale && sentCount <= 1 && schema === this.upstream.profile.schema;
      if (mayKeep && id !== undefined && validator !== undefined) {
        const kept = { base, followsAliases, encoded: entry ?? Buffer.alloc(0), validator };
        this.answers.keep(id, kept, otherBytesOf(kept));
      }
      return replyOf(request, end === "complete" ? SUCCESS : SIZE_LIMIT_EXCEEDED, isFromCache, stale);
    } catch (error) {
      if (sentCount > 0 || !isLasting(error)) throw error;
      return "all";
    }
  }

  *compare(request: CompareOperation, caller: LdapCaller): Steps<Reply | Remainder> {
    const { attribute, value } = request;
    const dn = this.coveredDn(request.dn);
    const mayJudge = dn !== undefined && isAttributeDescription(attribute) && this.hasAll([attribute]);
    const filter = mayJudge ? yield* this.upstream.attributes.compile({ kind: "equal", attribute, value }) : undefined;
    if (dn === undefined || filter === undefined) return "all";
    try {
      let copy: Buffer | undefined;
      function* take(encoded: Uint8Array): Steps<void> {
        copy = Buffer.from(encoded);
        yield;
      }
      const { stale, isFromCache } = yield* this.read(dn, [attribute], take);
      if (copy === undefined) return yield* this.missing(request, dn, stale);
      if (hasAttributes(copy)) {
        const verdict = yield* judge(filter, copy, caller.meter);
        return verdict === undefined
          ? "all"
          : replyOf(request, verdict ? COMPARE_TRUE : COMPARE_FALSE, isFromCache, stale);
      }
      // The account may be allowed to compare what it cannot read.
      const lacks: FilterNode = { kind: "not", filter: { kind: "present", attribute } };
      const found = yield* this.firstMatch(dn, "base", lacks, caller);
      return found.isMatch ? replyOf(request, NO_SUCH_ATTRIBUTE, found.isFromCache, stale || found.stale) : "all";
    } catch (error) {
      if (!isLasting(error)) throw error;
      return "all";
    }
  }

  private coveredDn(text: string): Dn | undefined {
    const dn = dnOrNone(text, this.core.schema);
    return dn !== undefined && this.upstream.covers(dn.key) && this.upstream.profile.isKnown ? dn : undefined;
  }

  /** A secret goes to the directory, which knows whether this reader may have it. */
  private hasAll(names: readonly string[]): boolean {
    const { attributes } = this.upstream;
    return attributes.toFetchFor(names) === undefined && !names.some((name) => attributes.isWithheld(name));
  }

  private *mayTest(filter: FilterNode): Steps<boolean> {
    if (!(yield* everyItem(filter, ({ attribute = "" }) => isAttributeDescription(attribute)))) return false;
    try {
      yield* this.upstream.attributes.checkFilter(filter);
      return true;
    } catch (error) {
      if (error instanceof Refusal) return false;
      throw error;
    }
  }

  /** Apache and JNDI ask for these on every search, and most directories have neither aliases nor referrals. */
  private *meetsSpecialEntries(request: SearchOperation, base: Dn, caller: LdapCaller): Steps<boolean> {
    const managesDsaIt = request.controls.some(({ oid }) => oid === MANAGE_DSA_IT_OID);
    if (!request.followsAliases && !managesDsaIt) return false;
    const special = yield* this.specialEntries(caller);
    if (special === undefined) return true;
    return (
      (request.followsAliases && special.hasAliases) ||
      (managesDsaIt && special.referrals.some((key) => overlaps(key, base.key)))
    );
  }

  /** Undefined if they cannot all be listed. */
  private *specialEntries(caller: LdapCaller): Steps<SpecialEntries | undefined> {
    const { lookups, results, base, mirror } = this.upstream;
    const { schema } = this.core;
    const describe = (): Lookup<SpecialEntries | undefined> => ({
      ...{ base, scope: "subtree", filter: SPECIAL_CLASSES, attributes: ["objectClass"], manageDsaIt: true },
      sizeLimit: MAX_SPECIAL_ENTRIES,
      summarize(entries = []): SpecialEntries | undefined {
        const referrals = entries.filter((entry) =>
          valuesOf(entry, "objectclass", schema).some((name) => /^referral$/i.test(name)),
        );
        if (entries.length === MAX_SPECIAL_ENTRIES) return undefined;
        return {
          hasAliases: referrals.length < entries.length,
          referrals: referrals.map(({ dn }) => keyOrNone(dn, schema) ?? ROOT_KEY),
        };
      },
    });
    try {
      yield* waitFor(results.settled());
      return yield* waitFor(
        lookups.find({ id: "special entries" }, describe, { mustBeCurrent: false, isStale: false }),
      );
    } catch (error) {
      if (isLasting(error)) return undefined;
      if (mirror === undefined) throw error;
      const { isMatch, end } = yield* this.firstMatch(base, "subtree", parseFilter("(objectClass=alias)"), caller);
      return end === "complete" ? { hasAliases: isMatch, referrals: [] } : undefined;
    }
  }

  private *firstMatch(
    base: Dn,
    scope: Scope,
    filter: FilterNode,
    caller: LdapCaller,
  ): Steps<SearchResult & { isMatch: boolean }> {
    let isMatch = false;
    function* note(): Steps<void> {
      isMatch = true;
      yield;
    }
    const result = yield* this.searches.run(
      { base, scope, filter, sizeLimit: 1, attributes: ["1.1"], cacheOnly: false },
      caller,
      note,
    );
    return { ...result, isMatch };
  }

  private *read(name: Dn, attributes: readonly string[], take: Sink): Steps<SearchResult> {
    const lookup = this.reads.get({ name, attributes, cacheOnly: false });
    const found = yield* waitFor(lookup);
    if ("encoded" in found) yield* take(found.encoded);
    return {
      end: "encoded" in found ? "complete" : "no_such_base",
      stale: found.stale === true,
      isFromCache: found === lookup,
    };
  }

  /** The result names the nearest entry above that does exist. */
  private *missing({ responseTag }: LdapRequest, dn: Dn, isStale: boolean): Steps<Reply | Remainder> {
    for (let above = parentDnOf(dn); this.upstream.covers(above.key); above = parentDnOf(above)) {
      const found = yield* waitFor(this.reads.get({ name: above, attributes: ["1.1"], cacheOnly: false }));
      if (!("encoded" in found)) continue;
      const response = encodeResult(responseTag, { code: NO_SUCH_OBJECT, matchedDn: dnOfEncoded(found.encoded) });
      return { response, answeredBy: "cache", isStale };
    }
    return "all";
  }
}

function replyOf(
  { responseTag }: LdapRequest,
  code: number,
  isFromCache: boolean | undefined,
  isStale: boolean,
): Reply {
  return { response: encodeResult(responseTag, { code }), answeredBy: isFromCache ? "cache" : "directory", isStale };
}

function parentDnOf({ key, text }: Dn): Dn {
  return { key: parentOf(key), text: ancestorDn(text, 1) };
}

function hasAttributes(encoded: Buffer): boolean {
  return !new EncodedEntryView(encoded).attributes[Symbol.iterator]().next().done;
}
