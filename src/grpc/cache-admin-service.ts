import { dump } from "../cache/dump.js";
import { monitorEntries } from "../cache/monitor-entries.js";
import { type LevelStats, statsOf } from "../cache/stats.js";
import { LEVEL_TYPES } from "../config/cache-config.js";
import * as api from "../gen/ditcache/v1/cache_admin.js";
import type { Eventually } from "../runtime/eventually.js";
import type { Steps } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import { MessageReader } from "../wire/message-reader.js";
import type { Call } from "./call.js";
import type { Core } from "./core.js";
import { checkedBackendId, checkText } from "./fields.js";
import { type Methods, malformedRequest, streaming, type UnaryMethod, unary } from "./method.js";
import { removedCountOf } from "./operations.js";
import { Pager } from "./pager.js";

/** Far above the fields of any acceptable configuration. */
const MAX_CONFIG_FIELDS = 20_000;
/** The tag of both a request's `config` and a configuration's `levels`. */
const NESTED_TAG = 0x0a;

export function cacheAdminMethods({
  cache,
  backends,
  config,
  guard,
  pacer,
}: Core): Methods<typeof api.CacheAdminService> {
  return {
    getConfig: unary(api.GetConfigRequest, api.GetConfigResponse, () => ({
      config: config.current,
      etag: config.etag,
    })),

    validateConfig: withinFieldLimit(
      unary(api.ValidateConfigRequest, api.ValidateConfigResponse, async (request) => {
        const reasons = request.config === undefined ? ["config: is required"] : await config.validate(request.config);
        return { acceptable: reasons.length === 0, reasons };
      }),
    ),

    applyConfig: withinFieldLimit(
      unary(api.ApplyConfigRequest, api.ApplyConfigResponse, async (request) => {
        if (request.config === undefined) throw invalid("config", "is required");
        const { etag, keptCount, droppedCount } = await config.apply(request.config, request.etag);
        return { etag, keptCount: BigInt(keptCount), droppedCount: BigInt(droppedCount) };
      }),
    ),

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

    getMonitorEntries: unary(api.GetMonitorEntriesRequest, api.GetMonitorEntriesResponse, () => ({
      entries: monitorEntries(statsOf(cache)),
    })),

    dump: streaming(api.DumpRequest, function* (_, call): Steps<void> {
      const pager = new Pager(call, 1);
      for (const line of dump(cache)) {
        if (line === undefined) yield;
        else yield* pager.add(Buffer.from(line));
      }
      yield* pager.flush();
    }),

    handleLowMemory: unary(api.HandleLowMemoryRequest, api.HandleLowMemoryResponse, async () => {
      const { removedCount, freedBytes } = await pacer.run(guard.shedShares());
      return { removedCount: BigInt(removedCount), freedBytes: BigInt(freedBytes) };
    }),

    initializeBackend: unary(
      api.InitializeBackendRequest,
      api.InitializeBackendResponse,
      ({ backendId, generation }) => {
        checkText("generation", generation);
        return cache.whenSettled(
          removedCountOf(backends.initialize(checkedBackendId("backend_id", backendId), generation)),
        );
      },
    ),

    finalizeBackend: unary(api.FinalizeBackendRequest, api.FinalizeBackendResponse, ({ backendId }) =>
      cache.whenSettled(removedCountOf(backends.finalize(checkedBackendId("backend_id", backendId)))),
    ),
  };
}

/** Counts before it decodes: two bytes make a level, so one message could fill the heap. */
function withinFieldLimit(method: UnaryMethod): UnaryMethod {
  return {
    answer(request: Buffer, call: Call): Eventually<Uint8Array> {
      let count: number;
      try {
        count = countFields(request, 2);
      } catch {
        throw malformedRequest();
      }
      if (count > MAX_CONFIG_FIELDS) {
        throw invalid("config", `has more than the limit of ${MAX_CONFIG_FIELDS} levels, filters and other fields`);
      }
      return method.answer(request, call);
    },
  };
}

/** Stops once it is past the limit. */
function countFields(message: Uint8Array, depth: number): number {
  const reader = new MessageReader(message);
  let count = 0;
  for (; reader.pos < reader.len && count <= MAX_CONFIG_FIELDS; count++) {
    const tag = reader.uint32();
    if (tag === NESTED_TAG && depth > 0) count += countFields(reader.bytes(), depth - 1);
    else reader.skip(tag & 7, tag >>> 3);
  }
  return count;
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
