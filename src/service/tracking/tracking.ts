// A client with a near cache is told what each answer depends on, and later which of those things have changed. Both
// are given as tracking keys. These are hashes, so a change now and then drops one answer too many, but never one too few.

import { hashOfKey } from "../../dit/dn-tree.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import { ancestorsOf } from "../../ldap/dn/dn.js";

export type TrackingKey = number;

/** The terms on which a client may keep an answer. */
export interface Tracking {
  readonly keys: readonly TrackingKey[];
  /** How long it holds if none of its keys is invalidated. Infinity: for ever. */
  readonly ttlMs: number;
}

/** V8 keeps numbers this small in a `Map` without allocating. */
const KEY_MASK = 2 ** 30 - 1;
/** An answer that depends on more is not tracked. */
const MAX_KEYS = 4096;

export const trackingKeys = {
  /** For the cached entry whose DN key has this `hashOfKey`. */
  entry: (keyHash: number): TrackingKey => keyHash & KEY_MASK,
  subtree: (base: DnKey): TrackingKey => ~hashOfKey(base) & KEY_MASK,
  /** For a kept result of the directory. */
  result: (id: string): TrackingKey => hashOfKey(id) & KEY_MASK,
} as const;

/** A clear names only its base, so an entry also depends on each subtree that holds it. */
export function keysOfEntry(key: DnKey): TrackingKey[] {
  return [trackingKeys.entry(hashOfKey(key)), ...[key, ...ancestorsOf(key)].map(trackingKeys.subtree)];
}

/** Undefined if a client would gain nothing by keeping such an answer. */
export function trackingOf(keys: readonly TrackingKey[], ttlMs: number): Tracking | undefined {
  return keys.length <= MAX_KEYS && ttlMs >= 1 ? { keys, ttlMs } : undefined;
}
