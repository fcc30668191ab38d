import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { isAtOrBelow, keyOrNone } from "../../../ldap/dn/dn.js";
import { EVERY_ENTRY, parseFilter } from "../../../ldap/filter/filter-parser.js";
import type { SearchRequest } from "../../../ldap/protocol/requests.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { UNMETERED } from "../../../runtime/memory/meter.js";
import { forEachEntry } from "../client/for-each-entry.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { CachedCopies, Fetched, FetchStart } from "../entries/cached-copies.js";
import type { DirectoryProfile } from "../profile.js";
import type { SearchSender } from "../search/search-sender.js";
import type { UpstreamSettings } from "../settings.js";
import { exceptionFor, MAX_EXCEPTIONS, type MirrorExceptions } from "./mirror-exceptions.js";
import {
  HIDDEN_REFERRAL,
  NO_BASE,
  NO_LEVEL,
  SIZE_LIMIT,
  TOO_MANY_EXCEPTIONS,
  UNREADABLE_DN,
  UnfitForMirror,
} from "./mirror-problems.js";

export interface MirrorLoadDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "search">;
  readonly sender: SearchSender;
  readonly copies: CachedCopies;
  readonly exceptions: MirrorExceptions;
  readonly profile: DirectoryProfile;
  readonly settings: UpstreamSettings;
  readonly schema: Schema;
  readonly queueRefetch: (dn: Dn) => void;
}

const SPECIAL_ENTRIES = parseFilter("(|(objectClass=referral)(objectClass=ldapSubentry))");
const SUBENTRIES = parseFilter("(objectClass=subentry)");

/** One reading of a subtree into the mirror. It throws `UnfitForMirror` if the mirror cannot be made whole. */
export class MirrorLoad {
  readonly start: FetchStart;
  entryCount = 0;

  constructor(
    private readonly deps: MirrorLoadDeps,
    readonly base: Dn,
    readonly signal: AbortSignal,
  ) {
    this.start = deps.copies.startFetch();
  }

  *run(): Steps<void> {
    const { sender, exceptions } = this.deps;
    const { base, signal, start } = this;
    const query = { base, scope: "subtree", filter: EVERY_ENTRY, sizeLimit: 0, signal, meter: UNMETERED } as const;
    const { end, references } = yield* sender.forEach(query, start, (fetched) => this.take(fetched));
    if (end === "size_limit") throw new UnfitForMirror(SIZE_LIMIT);
    // The account may well see entries below a base that is hidden from it.
    if (end === "no_such_base" && base.key === this.deps.settings.base.key) throw new UnfitForMirror(NO_BASE);
    yield* this.findExceptions(references);
    exceptions.deleteFoundBefore(base.key, start.at);
    yield* this.dropVanished();
  }

  private *take(fetched: Fetched): Steps<boolean> {
    const { cache, exceptions, profile, queueRefetch } = this.deps;
    const { dn, outcome } = fetched;
    this.signal.throwIfAborted();
    this.entryCount++;
    if (dn === undefined) throw new UnfitForMirror(UNREADABLE_DN);
    if (wasRefused(fetched)) throw new UnfitForMirror(NO_LEVEL);
    if (outcome === "outdated" && !cache.has(dn.key)) queueRefetch(dn);
    if (!profile.schema.hasReliableKey(dn.text)) exceptions.noteUnreliableKey(dn.key);
    // This server's searches reach into its other naming contexts, which the feed may not.
    const context = profile.otherContextOf(dn.key);
    if (context !== undefined) exceptions.set(context.key, "unmirrored", this.start.at);
    yield;
    return true;
  }

  private *findExceptions(references: readonly (Dn | undefined)[]): Steps<void> {
    const { cache, exceptions, profile } = this.deps;
    const { base, start } = this;
    const referrals = new Set(yield* this.markAll({ filter: SPECIAL_ENTRIES, manageDsaIt: true }));
    if (profile.schema.knowsClass("subentry")) yield* this.markAll({ filter: SUBENTRIES, subentries: true });

    // A reference need not come from a referral object: Active Directory has one for each child domain.
    for (const dn of referrals.size < references.length ? references : []) {
      if (dn === undefined || !isAtOrBelow(dn.key, base.key) || cache.has(dn.key)) continue;
      exceptions.set(dn.key, "referral", start.at);
      referrals.add(dn.key);
    }
    if (referrals.size < references.length) throw new UnfitForMirror(HIDDEN_REFERRAL);
  }

  /** Makes an exception of each entry that the search finds, and returns the referrals among them. */
  private *markAll(search: Pick<SearchRequest, "filter" | "manageDsaIt" | "subentries">): Steps<DnKey[]> {
    const { client, exceptions, schema } = this.deps;
    const referrals: DnKey[] = [];
    const request = { ...search, base: this.base.text, scope: "subtree", sizeLimit: 0 } as const;
    const pages = client.search({ ...request, attributes: ["objectClass"] }, this.signal);
    const end = yield* forEachEntry(pages, (entry) => {
      const key = keyOrNone(entry.dn, schema);
      // If its class cannot be read, only the directory knows which kind it is.
      const kind = exceptionFor(valuesOf(entry, "objectclass", schema)) ?? "unmirrored";
      if (key !== undefined) exceptions.set(key, kind, this.start.at);
      if (key !== undefined && kind === "referral") referrals.push(key);
      return exceptions.size <= MAX_EXCEPTIONS;
    });
    if (end === "size_limit") throw new UnfitForMirror(TOO_MANY_EXCEPTIONS);
    return referrals;
  }

  private *dropVanished(): Steps<void> {
    const { cache, copies, exceptions, profile } = this.deps;
    for (const dn of cache.fetched.dnsFetchedBefore(this.base.key, this.start.at)) {
      this.signal.throwIfAborted();
      const wasListable = dn && profile.isFollowed(dn.key) && exceptions.kindOf(dn.key) !== "subentry";
      if (wasListable) copies.confirmAbsent(dn, this.start);
      yield;
    }
  }
}

/** No level took it. */
export function wasRefused({ dn, outcome }: Fetched): boolean {
  return dn !== undefined && (outcome === "filtered" || outcome === "no_room");
}
