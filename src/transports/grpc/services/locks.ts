import { readLocked } from "../../../cache/locks/locked-read.js";
import * as api from "../../../gen/ditcache/v1/entry_cache.js";
import { invalid } from "../../../runtime/refusal.js";
import { cachedEntrySize, writeCachedEntry } from "../../../wire/cached-entry.js";
import { MessageWriter } from "../../../wire/message-writer.js";
import type { Core } from "../core.js";
import { type Methods, rawUnary, unary } from "../method.js";
import { durationMs, type Fields } from "./fields.js";

const DEFAULT_LEASE_MS = 30_000;

export function lockMethods({ cache, locks, tiers }: Core, fields: Fields): Methods<typeof api.EntryCacheService> {
  return {
    lockEntry: rawUnary(api.LockEntryRequest, async ({ key, type, lease }, { signal }) => {
      const isExclusive = type === api.LockType.LOCK_TYPE_WRITE;
      if (!isExclusive && type !== api.LockType.LOCK_TYPE_READ)
        throw invalid("type", "must be LOCK_TYPE_READ or LOCK_TYPE_WRITE");
      const request = {
        key: fields.entryKey(key),
        isExclusive,
        leaseMs: durationMs("lease", lease) ?? DEFAULT_LEASE_MS,
      };
      const locked = await readLocked(cache, locks, request, signal);
      const response = new MessageWriter();
      if (locked === undefined) return response.finish();
      const stale = typeof request.key === "string" ? tiers.isInDoubt(request.key) : tiers.shared?.isInDoubt === true;
      const cached = { ...locked.held, stale };
      return writeCachedEntry(response, cached, cachedEntrySize(cached)).string(2, locked.token).finish();
    }),

    unlockEntry: unary(api.UnlockEntryRequest, api.UnlockEntryResponse, ({ lockToken }) => ({
      released: locks.release(lockToken),
    })),
  };
}
