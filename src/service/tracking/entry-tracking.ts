import type { Dn } from "../../cache/record.js";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import type { ExtendedDn } from "../../ldap/dn/extended-dn.js";
import type { Lookup } from "../../wire/lookup.js";
import type { Core } from "../core.js";
import { keysOfEntry, type Tracking, trackingOf } from "./tracking.js";

// Only an entry that the cache holds is tracked, because the cache reports exactly when such an entry leaves it.

type Parts = Pick<Core, "cache" | "upstream" | "clock">;

interface Named {
  readonly name: Dn | ExtendedDn | EntryRef;
}

/** Whether it is an unmarked entry that a level holds. */
export function isTrackable(lookup: Lookup): boolean {
  return "encoded" in lookup && !lookup.stale && lookup.level !== "";
}

/**
 * Call it in the step of the read, and before it. A hit is a view of the cache's own memory, and this drops an entry that
 * has just expired, whereupon another entry's bytes move into its place.
 */
export function trackingOfHeld({ cache, upstream, clock }: Parts, { name }: Named): Tracking | undefined {
  if ("extended" in name) return undefined;
  const key = "key" in name ? name.key : cache.keyOf(name);
  const info = key === undefined ? undefined : cache.infoOf(key);
  if (key === undefined || info === undefined) return undefined;
  // The client must come back when a refresh is due, since only a read starts one.
  const dueAt = upstream?.covers(key)
    ? Math.min(upstream.copies.dueAt(key, info), upstream.reader.refreshDueAt(info))
    : Infinity;
  return trackingOf(keysOfEntry(key), Math.min(info.expiresAt, dueAt) - clock.now());
}

/** For an answer that had to wait for a source. Meanwhile, another request may have cached another version. */
export function trackingOfFetched(parts: Parts, request: Named, lookup: Lookup): Tracking | undefined {
  const { name } = request;
  const held = "extended" in name ? undefined : parts.cache.peek("key" in name ? name.key : name);
  const isHeld = held !== undefined && "encoded" in lookup && Buffer.compare(held.encoded, lookup.encoded) === 0;
  return isHeld && isTrackable(lookup) ? trackingOfHeld(parts, request) : undefined;
}
