import { type LevelStats, statsOf } from "../cache/stats.js";
import { LEVEL_TYPES } from "../config/cache-config.js";
import * as api from "../gen/ditcache/v1/cache_admin.js";
import type { Core } from "./core.js";
import { type Methods, unary } from "./method.js";

export function cacheAdminMethods({ cache }: Core): Methods<typeof api.CacheAdminService> {
  return {
    getStats: unary(api.GetStatsRequest, api.GetStatsResponse, () => {
      const stats = statsOf(cache);
      return {
        hits: BigInt(stats.hits),
        misses: BigInt(stats.misses),
        tries: BigInt(stats.tries),
        entryCount: BigInt(stats.entryCount),
        memoryBytes: BigInt(stats.memoryBytes),
        levels: stats.levels.map(levelStatsMessage),
      };
    }),
  };
}

function levelStatsMessage(level: LevelStats): api.LevelStats {
  return {
    name: level.name,
    type: LEVEL_TYPES[level.type],
    hits: BigInt(level.hits),
    tries: BigInt(level.tries),
    entryCount: BigInt(level.entryCount),
    sizeBytes: BigInt(level.sizeBytes),
    maxEntries: BigInt(level.maxEntries),
    maxSizeBytes: BigInt(level.maxSizeBytes),
    evictions: BigInt(level.evictions),
    expirations: BigInt(level.expirations),
  };
}
