import type { Dn, HeldEntry } from "../cache/record.js";
import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import type { Caller } from "./caller.js";
import type { Core } from "./core.js";
import type { Staleness } from "./staleness.js";

export interface LockedEntry extends HeldEntry {
  readonly stale: boolean;
  readonly token: string;
}

export interface EntryLockRequest {
  readonly name: Dn | EntryRef;
  readonly isExclusive: boolean;
  readonly leaseMs: number | undefined;
}

const DEFAULT_LEASE_MS = 30_000;

/** Advisory locks on cached entries. */
export class Locking {
  constructor(
    private readonly core: Pick<Core, "cache" | "locks">,
    private readonly staleness: Staleness,
  ) {}

  /** Locks an entry's DN and then reads it, counting one hit or one miss. A miss leaves no lock. */
  async lock(
    { name, isExclusive, leaseMs = DEFAULT_LEASE_MS }: EntryLockRequest,
    { signal }: Caller,
  ): Promise<LockedEntry | undefined> {
    const { cache, locks } = this.core;
    const key = "key" in name ? name.key : name;
    for (let dnKey = cache.keyOf(key); dnKey !== undefined; dnKey = cache.keyOf(key)) {
      const token = await locks.acquire({ key: dnKey, isExclusive, leaseMs }, signal);
      // During the wait the entry may have gone, or its ID moved to another DN.
      if (!signal.aborted && cache.keyOf(key) === dnKey) {
        const isWanted = "key" in name ? this.staleness.servingTestFor(name) : undefined;
        // Asked first, because an entry that expires right after the read has no age any more.
        const stale = this.staleness.ofCached(key);
        const held = cache.get(key, undefined, isWanted);
        if (held !== undefined) return { ...held, encoded: Buffer.from(held.encoded), stale, token };
        locks.release(token);
        return undefined;
      }
      locks.release(token);
    }
    cache.countMiss();
    return undefined;
  }

  /** False if the lock had already ended. */
  unlock(token: string): boolean {
    return this.core.locks.release(token);
  }
}
