import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { ifMatching, isInScope } from "../../../cache/search.js";
import { type DnKey, keyOrNone, overlaps } from "../../../ldap/dn/dn.js";
import type { Filter } from "../../../ldap/filter/filter.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import { ResultRefusal } from "../client/failures.js";
import type { Fetched } from "../entries/cached-copies.js";
import type { EntryReader } from "../entries/entry-reader.js";
import type { Matches, SearchQuery } from "../search/matches.js";
import type { Mirror, MirrorReader } from "./mirror.js";

export interface MirrorSearchDeps {
  readonly cache: EntryCache;
  readonly mirror: Mirror;
  readonly reader: EntryReader;
  readonly schema: Schema;
}

/** With more entries to read again, it is cheaper to send the search. */
const MAX_MISSING = 200;

/** One search of the mirror. At the end it fetches the entries that were invalidated before or during the search. */
export class MirrorSearch implements MirrorReader {
  private readonly missing = new Map<DnKey, Dn>();
  private hasFailed = false;

  constructor(
    private readonly deps: MirrorSearchDeps,
    private readonly query: SearchQuery,
    private readonly filter: Filter,
  ) {}

  /** False if the mirror could not supply every match. */
  *run(matches: Matches): Steps<boolean> {
    const { mirror } = this.deps;
    if (!mirror.covers(this.query.base.key)) return false;
    for (const dn of mirror.refetches.all()) this.lostEntry(dn);
    mirror.readers.add(this);
    try {
      yield* this.searchHeld(matches);
      if (this.missing.size > 0 && !matches.resume()) return false;
      yield* this.searchMissing(matches);
      return !this.hasFailed;
    } finally {
      mirror.readers.delete(this);
    }
  }

  lostEntry(dn: Dn): void {
    if (this.hasFailed || !this.isInScope(dn.key) || this.missing.has(dn.key)) return;
    this.hasFailed = this.missing.set(dn.key, dn).size > MAX_MISSING;
  }

  lostSubtree(base: DnKey): void {
    this.hasFailed ||= overlaps(base, this.query.base.key);
  }

  private *searchHeld(matches: Matches): Steps<void> {
    const { cache, schema } = this.deps;
    const { base, scope, filter, meter } = this.query;
    const candidates = scope === "base" ? undefined : yield* cache.fetched.candidatesFor(filter);
    for (const held of candidates ?? cache.scan(base.key, scope)) {
      if (this.hasFailed || matches.isCutShort) return;
      const match = held && (yield* ifMatching(this.filter, held.encoded, meter));
      const key = match && keyOrNone(dnOfEncoded(match), schema);
      if (match !== undefined && key !== undefined && this.isInScope(key)) yield* matches.add(key, match);
      else yield;
    }
  }

  private *searchMissing(matches: Matches): Steps<void> {
    const { cache, mirror } = this.deps;
    for (const [key, dn] of this.missing) {
      if (this.hasFailed || matches.isCutShort) return;
      if (matches.has(key)) continue;
      const found = cache.peek(key) ?? (mirror.provesAbsent(key) ? undefined : yield* this.fetch(dn));
      const match = found && (yield* ifMatching(this.filter, found.encoded, this.query.meter));
      if (found === undefined || match === undefined) continue;
      // The directory may know the entry under another key than the DN that a client invalidated.
      yield* matches.add("key" in found ? found.key : key, match);
    }
  }

  /** A directory that refuses to give one entry may still answer the search. */
  private *fetch(dn: Dn): Steps<Fetched | undefined> {
    try {
      return yield* waitFor(this.deps.reader.fetch(dn));
    } catch (error) {
      if (!(error instanceof ResultRefusal)) throw error;
      this.hasFailed = true;
      return undefined;
    }
  }

  private isInScope(key: DnKey): boolean {
    return isInScope(key, this.query.base.key, this.query.scope);
  }
}
