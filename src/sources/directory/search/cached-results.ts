import { crc32 } from "node:zlib";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { isAtOrBelow } from "../../../ldap/dn/dn.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import type { Age, Freshness } from "../freshness.js";
import { keyHashOf } from "../groups/member-set.js";
import type { MissedChanges } from "../refresh/missed-changes.js";
import type { Dependencies } from "../results/dependencies.js";
import type { Keepable, ResultStore } from "../results/result-store.js";
import { tags } from "../results/tags.js";
import type { Matches, SearchOutcome, SearchQuery, Validator } from "./matches.js";
import type { Match, Sent } from "./search-sender.js";

export interface CachedResultsDeps {
  readonly cache: EntryCache;
  readonly store: ResultStore;
  readonly freshness: Freshness;
  readonly missed: MissedChanges;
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

export interface List {
  /** Undefined: the result is too large to share or keep. */
  readonly matches: readonly Listed[] | undefined;
  readonly end: SearchEnd;
  readonly fetchedAt: number;
  /** A feed would report whatever changes it. */
  readonly isFollowed: boolean;
  readonly ordinal: number;
}

const LISTED_OVERHEAD_BYTES = 120;
const COPY_OVERHEAD_BYTES = 200;

/** The results of earlier searches, each until a change could alter it or it grows too old. */
export class CachedResults {
  private keptCount = 0;

  constructor(private readonly deps: CachedResultsDeps) {}

  /** `result` is undefined if it was too large to hold. */
  toKeep(
    query: SearchQuery,
    dependencies: Dependencies,
    result: Found | undefined,
    fetchedAt: number,
  ): Keepable<List> | undefined {
    const { matches: found, end = "size_limit" } = result ?? {};
    const isCutByDirectory = end === "size_limit" && found?.length !== (query.sizeLimit || Infinity);
    const matches = found && listOf(found, query.attributes !== undefined);
    if (found !== undefined && (matches === undefined || isCutByDirectory)) return undefined;
    // Windows takes OU=Equipe for OU=Équipe, whose changes come under another key.
    if (matches?.some(({ dn }) => !isAtOrBelow(dn.key, dependencies.base))) return undefined;

    const keys = matches?.map(({ dn }) => dn.key) ?? [];
    const own = keys.map(tags.copyOf);
    // slapd's dynlist also finds the groups that hold a match.
    if (dependencies.isLinked) for (const key of keys) own.push(tags.groupsOf(keyHashOf(key)));
    // Whether the base or a referral exists decides how such a search ends.
    if (keys.length === 0) own.push(tags.entry(query.base.key));
    if (end === "references" || end === "no_such_base") own.push(tags.anything);
    const isFollowed = !dependencies.isIndirect && query.attributes === undefined && result?.isFollowed === true;
    const value = { matches, end, fetchedAt, isFollowed, ordinal: this.keptCount++ };
    return { value, tags: own, bytes: matches?.reduce((sum, match) => sum + bytesOf(match), 0) ?? 0 };
  }

  reportDifferences(before: List, after: List): void {
    if (!before.matches || !after.matches || before.end !== "complete" || after.end !== "complete") return;
    this.deps.missed.foundBetween(
      before.matches.map(({ dn }) => dn),
      after.matches.map(({ dn }) => dn),
    );
  }

  isTooLarge(id: string): boolean {
    const list = this.deps.store.get<List>(id);
    return list !== undefined && list.matches === undefined && this.ageOf(list) === "current";
  }

  isRefreshDue(id: string): boolean {
    const list = this.deps.store.get<List>(id);
    return list !== undefined && this.deps.freshness.isRefreshDue(list.fetchedAt, list.ordinal);
  }

  /** Sends a result straight from the cache, so a slow reader holds no copy. Undefined if some of it is missing. */
  *send(id: string, oldest: Exclude<Age, "expired">, matches: Matches): Steps<SearchOutcome | undefined> {
    const { store } = this.deps;
    const list = store.get<List>(id);
    if (list?.matches === undefined || !["current", oldest].includes(this.ageOf(list))) return undefined;
    const validator = list.matches.length <= 1 ? this.validatorOf(id, list, list.matches[0]) : undefined;
    if (!(yield* this.stillMatch(list.matches, list.fetchedAt))) return undefined;
    for (const listed of list.matches) {
      const encoded = store.get(id) === list ? this.entryOf(listed) : undefined;
      if (encoded === undefined) return matches.resume() ? undefined : { end: "size_limit", basis: oldest };
      yield* matches.add(listed.dn.text, encoded);
    }
    return { end: list.end, basis: oldest, validator };
  }

  /** Take it before reading the match, so that it fails if the entry is replaced meanwhile. */
  private validatorOf(id: string, list: List, match: Listed | undefined): Validator {
    const { store, cache, freshness } = this.deps;
    const key = match?.ownCopy === undefined ? match?.dn.key : undefined;
    const { hint, fetchedAt } = (key !== undefined && cache.infoOf(key)) || {};
    return {
      bytes: match === undefined ? 0 : bytesOf(match),
      isUnchanged: (): boolean =>
        store.get(id) === list &&
        this.ageOf(list) === "current" &&
        !freshness.isRefreshDue(list.fetchedAt, list.ordinal) &&
        (key === undefined || cache.infoOf(key, hint)?.fetchedAt === fetchedAt),
    };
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
    const { freshness } = this.deps;
    if (matches?.length === 0) return freshness.absenceAgeOf(fetchedAt);
    return isFollowed ? freshness.ageOf(fetchedAt) : freshness.unverifiedAgeOf(fetchedAt);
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
