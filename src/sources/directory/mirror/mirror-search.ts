import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import type { Scope } from "../../../cache/search.js";
import { isInScope, judge } from "../../../cache/search.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { overlaps } from "../../../ldap/dn/dn.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { ExactFilter } from "../../../ldap/schema/directory-schema.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../../runtime/async/slice-scheduler.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import { ResultRefusal } from "../client/failures.js";
import type { Matches, SearchQuery } from "../search/matches.js";
import type { MirrorRefetchQueue } from "./mirror-refetch-queue.js";

/** What a search needs to know of the mirror. */
export interface MirrorContent {
  readonly refetches: MirrorRefetchQueue;
  /** The searches under way, which hear of what goes missing. */
  readonly readers: Set<MirrorSearch>;
  endOfSearch(base: Dn, scope: Scope): SearchEnd | undefined;
  isListed(key: DnKey): boolean;
}

export interface MirrorSearchDeps {
  readonly cache: EntryCache;
  readonly mirror: MirrorContent;
  readonly schema: Schema;
}

/** With more entries to read again, it is cheaper to send the search. */
const MAX_MISSING = 200;
/** An entry that changes again each time that it has been read is left to the directory. */
const MAX_ATTEMPTS = 3;

/** One search of the mirror. At the end it waits for the entries that were invalidated before or during the search. */
export class MirrorSearch {
  private readonly missing = new Set<DnKey>();
  private hasFailed = false;

  constructor(
    private readonly deps: MirrorSearchDeps,
    private readonly query: SearchQuery,
    private readonly filter: ExactFilter,
    /** Whether the mirror may still judge the filter, which a changed entry can put in doubt. */
    private readonly mayJudge: () => boolean,
  ) {}

  /** Undefined if the mirror could not supply every match. */
  *run(matches: Matches): Steps<SearchEnd | undefined> {
    const { mirror } = this.deps;
    const { base, scope } = this.query;
    if (mirror.endOfSearch(base, scope) === undefined || !this.mayJudge()) return undefined;
    for (const key of mirror.refetches.keys()) this.lostEntry(key);
    mirror.readers.add(this);
    try {
      yield* this.searchHeld(matches);
      if (this.missing.size > 0 && !matches.resume()) return undefined;
      yield* this.searchMissing(matches);
      return this.hasFailed ? undefined : mirror.endOfSearch(base, scope);
    } finally {
      mirror.readers.delete(this);
    }
  }

  lostEntry(key: DnKey): void {
    if (!this.hasFailed && this.isInScope(key)) this.hasFailed = this.missing.add(key).size > MAX_MISSING;
  }

  lostSubtree(base: DnKey): void {
    this.hasFailed ||= overlaps(base, this.query.base.key);
  }

  private *searchHeld(matches: Matches): Steps<void> {
    const { cache } = this.deps;
    const { base, scope, filter } = this.query;
    const candidates = scope === "base" ? undefined : yield* cache.fetched.candidatesFor(filter);
    for (const held of candidates ?? cache.scan(base.key, scope)) {
      if (this.hasFailed || matches.isCutShort) return;
      if (held !== undefined) yield* this.consider(held.encoded, matches);
      yield;
    }
  }

  private *searchMissing(matches: Matches): Steps<void> {
    const { cache, mirror } = this.deps;
    for (const key of this.missing) {
      for (let attempts = 0; mirror.refetches.has(key) && !this.hasFailed && !matches.isCutShort; attempts++)
        this.hasFailed ||= attempts === MAX_ATTEMPTS || !(yield* this.mayRefetch(key));
      this.hasFailed ||= !this.mayJudge();
      if (this.hasFailed || matches.isCutShort) return;
      const held = cache.peek(key);
      if (held !== undefined) yield* this.consider(held.encoded, matches, key);
    }
  }

  /** `awaited`: the key of a missing entry that has just come back. */
  private *consider(held: Uint8Array, matches: Matches, awaited?: DnKey): Steps<void> {
    const { mirror, schema } = this.deps;
    const copy = Buffer.from(held);
    const verdict = yield* judge(this.filter, copy, this.query.meter);
    const dn = verdict === false ? undefined : dnOrNone(dnOfEncoded(copy), schema);
    if (dn === undefined || !this.isInScope(dn.key) || !mirror.isListed(dn.key)) return;
    if (this.missing.has(dn.key) && dn.key !== awaited) return;
    if (verdict) yield* matches.add(dn.text, copy);
    else this.hasFailed = true;
  }

  /** A directory that refuses to give one entry may still answer the search. */
  private *mayRefetch(key: DnKey): Steps<boolean> {
    try {
      yield* waitFor(this.deps.mirror.refetches.settle(key));
      return true;
    } catch (error) {
      if (error instanceof ResultRefusal) return false;
      throw error;
    }
  }

  private isInScope(key: DnKey): boolean {
    return isInScope(key, this.query.base.key, this.query.scope);
  }
}
