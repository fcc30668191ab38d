import { crc32 } from "node:zlib";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { isAtOrBelow, ROOT_KEY } from "../../../ldap/dn/dn.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import type { Age, Freshness } from "../freshness.js";
import type { MissedChanges } from "../refresh/missed-changes.js";
import type { ScopedQuery } from "../scoped-result-cache.js";
import { ScopedResultCache } from "../scoped-result-cache.js";
import type { Matches, SearchOutcome, SearchQuery } from "./matches.js";
import type { Match, Sent } from "./search-sender.js";

export interface CachedResultsDeps {
  readonly cache: EntryCache;
  readonly freshness: Freshness;
  readonly missed: MissedChanges;
  readonly clock: Clock;
}

export interface Found extends Sent {
  readonly matches: readonly Match[];
}

/** A match's entry stays in the entry cache if that can hold it, and the result is of use only while it is there. */
interface Listed {
  readonly dn: Dn;
  /** Of the version that matched. */
  readonly checksum: number;
  readonly ownCopy: Uint8Array | undefined;
}

interface List {
  /** Undefined: the result is too large to share or keep. */
  readonly matches: readonly Listed[] | undefined;
  readonly end: SearchEnd;
  readonly fetchedAt: number;
  /** A feed would report whatever changes it. */
  readonly isFollowed: boolean;
  readonly ordinal: number;
}

const LIST_BYTES = 32 * 2 ** 20;
const LISTED_OVERHEAD_BYTES = 120;
const COPY_OVERHEAD_BYTES = 200;
/** They are reported without a pause. The others are found when their own copies reach `max_age`. */
const MAX_REPORTED = 1000;

export interface ResultKey extends ScopedQuery {
  /** The matches can change in a way that no feed is expected to report. */
  readonly changesSilently: boolean;
}

/** The results of earlier searches, each until something within its scope changes or it grows too old. */
export class CachedResults {
  private readonly lists = new ScopedResultCache<List>(LIST_BYTES);
  private keptCount = 0;

  constructor(private readonly deps: CachedResultsDeps) {}

  /** `result` is undefined if it was too large to hold. */
  keep(cacheKey: ResultKey, query: SearchQuery, result: Found | undefined, fetchedAt: number): void {
    const { matches: found, end = "size_limit" } = result ?? {};
    const isCutByDirectory = end === "size_limit" && found?.length !== (query.sizeLimit || Infinity);
    const matches = found && listOf(found, query.attributes !== undefined);
    if (found !== undefined && (matches === undefined || isCutByDirectory)) return void this.lists.delete(cacheKey);
    // Windows takes OU=Equipe for OU=Équipe, whose changes come under another key.
    if (matches?.some(({ dn }) => !isAtOrBelow(dn.key, cacheKey.base))) return;
    const isFollowed = cacheKey.base !== ROOT_KEY && result?.isFollowed === true;
    const list = { matches, end, fetchedAt, isFollowed, ordinal: this.keptCount++ };
    if (!cacheKey.changesSilently) this.reportDifferences(this.lists.get(cacheKey), list);
    this.lists.set(
      cacheKey,
      list,
      matches?.reduce((sum, match) => sum + bytesOf(match), 0),
    );
  }

  isTooLarge(cacheKey: ScopedQuery): boolean {
    const list = this.lists.get(cacheKey);
    return list !== undefined && list.matches === undefined;
  }

  isRefreshDue(cacheKey: ScopedQuery): boolean {
    const list = this.lists.get(cacheKey);
    return list !== undefined && this.deps.freshness.isRefreshDue(list.fetchedAt, list.ordinal);
  }

  /** Sends a result straight from the cache, so a slow reader holds no copy. Undefined if some of it is missing. */
  *send(cacheKey: ScopedQuery, oldest: Exclude<Age, "expired">, matches: Matches): Steps<SearchOutcome | undefined> {
    const list = this.lists.get(cacheKey);
    if (list?.matches === undefined || !["current", oldest].includes(this.ageOf(list))) return undefined;
    if (!(yield* this.stillMatch(list.matches, list.fetchedAt))) return undefined;
    for (const listed of list.matches) {
      const encoded = this.lists.get(cacheKey) === list ? this.entryOf(listed) : undefined;
      if (encoded === undefined) return matches.resume() ? undefined : { end: "size_limit", basis: oldest };
      yield* matches.add(listed.dn.text, encoded);
    }
    return { end: list.end, basis: oldest };
  }

  entryChanged(key: DnKey): void {
    this.lists.entryChanged(key);
  }

  clear(): void {
    this.lists.clear();
  }

  /** The cache may by now hold another entry under the same key. */
  private entryOf({ dn, ownCopy }: Listed): Uint8Array | undefined {
    if (ownCopy !== undefined) return ownCopy;
    const held = this.deps.cache.peek(dn.key)?.encoded;
    return held !== undefined && dnOfEncoded(held) === dn.text ? held : undefined;
  }

  /** Another request may since have brought a version that changed unreported, and that the filter no longer takes. */
  private *stillMatch(matches: readonly Listed[], listedAt: number): Steps<boolean> {
    for (const listed of matches) {
      const fetchedAt = listed.ownCopy ? listedAt : this.deps.cache.infoOf(listed.dn.key)?.fetchedAt;
      if (fetchedAt === undefined) return false;
      if (fetchedAt !== listedAt && crc32(this.entryOf(listed) ?? "") !== listed.checksum) return false;
      yield;
    }
    return true;
  }

  private ageOf({ matches, fetchedAt, isFollowed }: List): Age {
    const { freshness, clock } = this.deps;
    if (matches?.length === 0) return clock.now() < fetchedAt + freshness.negativeTtlMs ? "current" : "expired";
    return isFollowed ? freshness.ageOf(fetchedAt) : freshness.unverifiedAgeOf(fetchedAt);
  }

  /** No change came within the scope between the two lists, so an entry that only one has changed unreported. */
  private reportDifferences(before: List | undefined, after: List): void {
    if (!before?.matches || !after.matches || before.end !== "complete" || after.end !== "complete") return;
    const unpaired = new Map(before.matches.map(({ dn }) => [dn.text, dn]));
    const added = after.matches.filter(({ dn }) => !unpaired.delete(dn.text)).map(({ dn }) => dn);
    for (const dn of [...added, ...unpaired.values()].slice(0, MAX_REPORTED))
      this.deps.missed.found(dn, "put", "a search had other matches");
  }
}

/** Undefined if a match has a DN that we cannot read. */
function listOf(matches: readonly Match[], hasOwnAttributes: boolean): Listed[] | undefined {
  // Of two entries with one key, the entry cache holds only one.
  const needsCopies = hasOwnAttributes || new Set(matches.map(({ dn }) => dn?.key)).size < matches.length;
  const listed: Listed[] = [];
  for (const { dn, encoded } of matches) {
    if (dn === undefined) return undefined;
    listed.push({ dn, checksum: crc32(encoded), ownCopy: needsCopies ? new Uint8Array(encoded) : undefined });
  }
  return listed;
}

function bytesOf({ dn, ownCopy }: Listed): number {
  const copyBytes = ownCopy === undefined ? 0 : COPY_OVERHEAD_BYTES + ownCopy.length;
  return LISTED_OVERHEAD_BYTES + dn.key.length + dn.text.length + copyBytes;
}
