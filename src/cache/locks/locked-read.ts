import type { EntryCache } from "../entry-cache.js";
import type { EntryKey, HeldEntry } from "../record.js";
import type { LockRequest, Locks } from "./locks.js";

export interface LockedEntry {
  readonly held: HeldEntry;
  readonly token: string;
}

/** Locks an entry's DN and then reads it, counting one hit or one miss. A miss leaves no lock. */
export async function readLocked(
  cache: EntryCache,
  locks: Locks,
  { key, ...terms }: Omit<LockRequest, "key"> & { readonly key: EntryKey },
  signal: AbortSignal,
): Promise<LockedEntry | undefined> {
  for (let dnKey = cache.keyOf(key); dnKey !== undefined; dnKey = cache.keyOf(key)) {
    const token = await locks.acquire({ key: dnKey, ...terms }, signal);
    // During the wait the entry may have gone, or its ID moved to another DN.
    if (!signal.aborted && cache.keyOf(key) === dnKey) {
      const held = cache.get(key);
      if (held !== undefined) return { held: { ...held, encoded: Buffer.from(held.encoded) }, token };
      locks.release(token);
      return undefined;
    }
    locks.release(token);
  }
  cache.countMiss();
  return undefined;
}
