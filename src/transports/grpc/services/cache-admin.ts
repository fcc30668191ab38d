import type { LevelStats } from "../../../cache/stats.js";
import { LEVEL_TYPES } from "../../../config/cache-config.js";
import * as api from "../../../gen/ditcache/v1/cache_admin.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { invalid } from "../../../runtime/refusal.js";
import type { Admin } from "../../../service/admin.js";
import { type Methods, streaming, unary } from "../method.js";
import { PageWriter } from "../page-writer.js";
import { checkedBackendId, checkText } from "./fields.js";
import { removedCountOf } from "./write-handlers.js";

/** Far above the fields of any acceptable configuration. */
const MAX_CONFIG_FIELDS = 20_000;

export function cacheAdminMethods(admin: Admin): Methods<typeof api.CacheAdminService> {
  return {
    getConfig: unary(api.GetConfigRequest, api.GetConfigResponse, () => admin.getConfig()),

    validateConfig: unary(
      api.ValidateConfigRequest,
      api.ValidateConfigResponse,
      async (request) => {
        const reasons =
          request.config === undefined ? ["config: is required"] : await admin.validateConfig(request.config);
        return { acceptable: reasons.length === 0, reasons };
      },
      MAX_CONFIG_FIELDS,
    ),

    applyConfig: unary(
      api.ApplyConfigRequest,
      api.ApplyConfigResponse,
      async (request) => {
        if (request.config === undefined) throw invalid("config", "is required");
        const { etag, keptCount, droppedCount } = await admin.applyConfig(request.config, request.etag);
        return { etag, keptCount: BigInt(keptCount), droppedCount: BigInt(droppedCount) };
      },
      MAX_CONFIG_FIELDS,
    ),

    getStats: unary(api.GetStatsRequest, api.GetStatsResponse, () => {
      const stats = admin.stats();
      return {
        hits: BigInt(stats.hits),
        misses: BigInt(stats.misses),
        tries: BigInt(stats.tries),
        entryCount: BigInt(stats.entryCount),
        memoryBytes: BigInt(stats.memoryBytes),
        levels: stats.levels.map(levelStatsMessage),
        components: admin.health().map(({ component, summary, problem }) => ({
          component,
          working: problem === undefined,
          summary,
          cause: problem?.cause ?? "",
          advice: problem?.advice ?? "",
        })),
        warnings: admin.warnings(),
      };
    }),

    getMonitorEntries: unary(api.GetMonitorEntriesRequest, api.GetMonitorEntriesResponse, () => ({
      entries: admin.monitorEntries(),
    })),

    dump: streaming(api.DumpRequest, function* (_, call): Steps<void> {
      const pages = new PageWriter(call, 1);
      yield* admin.dump((line) => pages.add(Buffer.from(line)));
      yield* pages.flush();
    }),

    handleLowMemory: unary(api.HandleLowMemoryRequest, api.HandleLowMemoryResponse, async () => {
      const { removedCount, freedBytes } = await admin.handleLowMemory();
      return { removedCount: BigInt(removedCount), freedBytes: BigInt(freedBytes) };
    }),

    initializeBackend: unary(
      api.InitializeBackendRequest,
      api.InitializeBackendResponse,
      ({ backendId, generation }) => {
        checkText("generation", generation);
        return removedCountOf(admin.initializeBackend(checkedBackendId("backend_id", backendId), generation));
      },
    ),

    finalizeBackend: unary(api.FinalizeBackendRequest, api.FinalizeBackendResponse, ({ backendId }) =>
      removedCountOf(admin.finalizeBackend(checkedBackendId("backend_id", backendId))),
    ),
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
