import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import { type DnKey, keyOrNone, ROOT_KEY } from "../ldap/dn/dn.js";
import type { RuleLookup } from "../ldap/matching-rule.js";

/** A DN as someone spelled it, with its key. */
export interface Dn {
  readonly text: string;
  readonly key: DnKey;
}

export const ROOT: Dn = { text: "", key: ROOT_KEY };

/** Undefined if `text` is not a DN that we can read. No client can name such an entry, so none is cached. */
export function dnOrNone(text: string, schema: RuleLookup): Dn | undefined {
  const key = keyOrNone(text, schema);
  return key === undefined ? undefined : { text, key };
}

/** Names an entry by its DN, or by its backend and ID. */
export type EntryKey = DnKey | EntryRef;

/** All that the cache keeps of an entry. */
export interface EntryRecord {
  readonly encoded: Uint8Array;
  readonly ref: EntryRef | undefined;
  /** In milliseconds since 1970. Infinity: never. */
  readonly expiresAt: number;
  /** The put chose the expiry, so no level's `ttl` shortens it. */
  readonly hasOwnTtl: boolean;
  /** When the upstream directory was asked for it. No store keeps this. */
  readonly fetchedAt?: number | undefined;
}

/** The answer to a read. */
export interface HeldEntry {
  /** May be the cache's own memory: copy or decode it before the next call to the cache. */
  readonly encoded: Uint8Array;
  readonly ref: EntryRef | undefined;
  readonly sizeBytes: number;
  readonly level: string;
}

/** Where an entry probably is. It saves a lookup some work, and a wrong or old one does no harm. */
export type Hint = number;

export interface EntryInfo {
  readonly hint: Hint;
  readonly sizeBytes: number;
  readonly expiresAt: number;
  /** Zero unless the entry came from the upstream directory in this run. */
  readonly fetchedAt: number;
}

/** What a clear covers. */
export type ClearScope = { readonly base: Dn } | { readonly backendId: string };

/** What watchers hear of. A reset concerns the subtree at `dn`, or if there is none, any entry. */
export interface Change {
  readonly type: "put" | "removed" | "subtree_cleared" | "reset";
  readonly dn: Dn | undefined;
  /** A change feed reported it, and deals with what else follows from it. */
  readonly isFromFeed?: boolean;
  /** Nothing has left the cache, so it concerns only watchers. */
  readonly isForWatchers?: boolean;
}
