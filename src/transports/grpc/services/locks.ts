import * as api from "../../../gen/ditcache/v1/entry_cache.js";
import { invalid } from "../../../runtime/refusal.js";
import type { Locking } from "../../../service/locking.js";
import { cachedEntrySize, writeCachedEntry } from "../../../wire/cached-entry.js";
import { MessageWriter } from "../../../wire/message-writer.js";
import { type Methods, rawUnary, unary } from "../method.js";
import { durationMs, type Fields } from "./fields.js";

export function lockMethods(locking: Locking, fields: Fields): Methods<typeof api.EntryCacheService> {
  return {
    lockEntry: rawUnary(api.LockEntryRequest, async ({ key, type, lease }, call) => {
      const isExclusive = type === api.LockType.LOCK_TYPE_WRITE;
      if (!isExclusive && type !== api.LockType.LOCK_TYPE_READ)
        throw invalid("type", "must be LOCK_TYPE_READ or LOCK_TYPE_WRITE");
      const request = { name: fields.entryName(key), isExclusive, leaseMs: durationMs("lease", lease) };
      const locked = await locking.lock(request, call);
      const response = new MessageWriter();
      if (locked !== undefined) writeCachedEntry(response, locked, cachedEntrySize(locked)).string(2, locked.token);
      return response.finish();
    }),

    unlockEntry: unary(api.UnlockEntryRequest, api.UnlockEntryResponse, ({ lockToken }) => ({
      released: locking.unlock(lockToken),
    })),
  };
}
