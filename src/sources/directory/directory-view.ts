import type { EntryCache } from "../../cache/entry-cache.js";
import type { EqualityIndex } from "../../cache/index/equality-index.js";
import type { Dn } from "../../cache/record.js";
import type { Node } from "../../dit/dn-tree.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { isOutage } from "../../runtime/refusal.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import type { Lookup } from "../../wire/lookup.js";
import type { CachedCopies, Fetched } from "./entries/cached-copies.js";
import type { EntryReader } from "./entries/entry-reader.js";
import type { FetchedAttributes } from "./entries/fetched-attributes.js";
import type { Age, Freshness } from "./freshness.js";
import type { Mirror } from "./mirror/mirror.js";
import { MirrorSearch } from "./mirror/mirror-search.js";
import type { DirectorySearch } from "./search/directory-search.js";
import { type DirectoryQuery, type Ending, Matches, type Sink } from "./search/matches.js";

export interface ViewDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly copies: CachedCopies;
  readonly reader: EntryReader;
  readonly searches: DirectorySearch;
  readonly mirror: Mirror | undefined;
  readonly index: EqualityIndex;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly schema: Schema;
}

/** The directory as clients see it: from the cache where that is good enough, and otherwise by asking. */
export class DirectoryView {
  constructor(private readonly deps: ViewDeps) {}

  has(key: DnKey): boolean {
    return isAtOrBelow(key, this.deps.base.key);
  }

  /** Whether a copy read straight from the cache must be marked `stale`. */
  isInDoubt(key: DnKey): boolean {
    const { cache, copies, freshness } = this.deps;
    return freshness.isInDoubt || (cache.has(key) && copies.ageOf(cache.index.locate(key)) !== "current");
  }

  /** Whether a held entry is the directory's, and past its `ttl`. */
  isOverdue(encoded: Uint8Array): boolean {
    const { freshness, schema } = this.deps;
    const key = freshness.isLive ? undefined : keyOrNone(dnOfEncoded(encoded), schema);
    return key !== undefined && this.has(key) && this.isInDoubt(key);
  }

  get(dn: Dn, cacheOnly: boolean, guess?: Node): Eventually<Lookup> {
    const { cache, copies, freshness } = this.deps;
    const node = cache.index.locate(dn.key, guess);
    const age = cache.index.isSlot(node) ? copies.ageOf(node) : "current";
    if (age === "current" || (age === "overdue" && cacheOnly)) {
      const held = cache.get(dn.key, node);
      if (held !== undefined) return freshness.isInDoubt || age === "overdue" ? { ...held, stale: true } : held;
      if (this.isKnownAbsent(dn.key, "current")) return this.absence(freshness.isInDoubt);
    } else {
      cache.countMiss();
    }
    if (cacheOnly) return { fillToken: cache.issueFillToken() };
    return this.deps.reader.fetch(dn).then(
      (fetched) => this.lookupOf(fetched),
      (error) => this.fallBack(dn.key, error),
    );
  }

  *search(query: DirectoryQuery, sink: Sink): Steps<Ending> {
    const { searches, freshness } = this.deps;
    const matches = new Matches(sink, query);
    const age = freshness.ageOf(-Infinity);
    if (age === "current") {
      const stale = freshness.isInDoubt;
      if (yield* this.searchMirror(query, matches)) return { complete: !matches.isCutShort, stale };
      if (!matches.resume()) return { complete: false, stale };
    }
    try {
      return yield* searches.run(query, matches);
    } catch (error) {
      const mayUseMirror = isOutage(error) && age === "overdue" && matches.resume();
      if (mayUseMirror && (yield* this.searchMirror(query, matches)))
        return { complete: !matches.isCutShort, stale: true };
      throw error;
    }
  }

  private *searchMirror(query: DirectoryQuery, matches: Matches): Steps<boolean> {
    const { mirror, attributes } = this.deps;
    if (mirror === undefined) return false;
    const filter = yield* attributes.compile(query.filter);
    return filter !== undefined && (yield* new MirrorSearch({ ...this.deps, mirror }, query, filter).run(matches));
  }

  private isKnownAbsent(key: DnKey, mirrorAge: Age): boolean {
    const { mirror, freshness, reader } = this.deps;
    return (
      (mirror?.provesAbsent(key) === true && freshness.ageOf(-Infinity) === mirrorAge) || reader.isKnownAbsent(key)
    );
  }

  private lookupOf(fetched: Fetched | undefined): Lookup {
    if (fetched === undefined) return this.absence(false);
    const { key, encoded, isBorrowed = false } = fetched;
    const held = key === undefined ? undefined : this.deps.cache.peek(key);
    const stale = isBorrowed && this.deps.freshness.isInDoubt;
    return { encoded, ref: undefined, sizeBytes: held?.sizeBytes ?? 0, level: held?.level ?? "", stale };
  }

  /** It looks only now, since a change may have come during the wait. */
  private fallBack(key: DnKey, error: unknown): Lookup {
    const { cache, copies } = this.deps;
    if (!isOutage(error)) throw error;
    const held = cache.peek(key);
    if (held !== undefined && copies.ageOf(cache.index.locate(key)) !== "void")
      return { ...held, encoded: Buffer.from(held.encoded), stale: true };
    if (held === undefined && this.isKnownAbsent(key, "overdue")) return this.absence(true);
    throw error;
  }

  private absence(stale: boolean): Lookup {
    return { fillToken: this.deps.cache.issueFillToken(), absent: true, stale };
  }
}
