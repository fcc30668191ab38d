import type { Logger } from "pino";
import { Backends } from "../cache/backends.js";
import { EntryCache } from "../cache/entry-cache.js";
import { LevelLifecycle } from "../cache/levels/level-lifecycle.js";
import { MemoryGuard } from "../cache/levels/memory-guard.js";
import { Locks } from "../cache/locks/locks.js";
import { Watchers } from "../cache/watchers.js";
import { LiveConfig } from "../config/live-config.js";
import type { Options } from "../config/options.js";
import { NamedMaps } from "../maps/named-maps.js";
import { SliceScheduler } from "../runtime/async/slice-scheduler.js";
import { systemClock as clock } from "../runtime/clock.js";
import { processGauge as gauge } from "../runtime/memory/memory-gauge.js";
import type { Core } from "../service/core.js";

/** Creates the cache and its sources, and opens nothing. The code of an optional part is loaded only if it is configured. */
export async function createCore(options: Options, log: Logger): Promise<{ core: Core; lifecycle: LevelLifecycle }> {
  const { schema, memoryLimitBytes, dataDir, cacheConfig, cacheSettings } = options;
  const scheduler = new SliceScheduler();
  const deps = { schema, memoryLimitBytes, clock, gauge, scheduler, log };
  const cache = new EntryCache(clock, scheduler);
  const parts = {
    ...deps,
    cache,
    backends: new Backends(cache),
    watchers: new Watchers(),
    locks: new Locks(clock),
    maps: new NamedMaps(schema, scheduler),
  };
  const dataDirectory =
    dataDir === undefined
      ? undefined
      : new (await import("../cache/stores/disk/data-directory.js")).DataDirectory(dataDir);
  const lifecycle = new LevelLifecycle(cache, parts.backends, { ...deps, dataDirectory });
  const config = new LiveConfig(cacheConfig, cacheSettings, { ...parts, lifecycle });
  // A scheduler of its own, or under overload it would wait behind the very work that it makes room for.
  const guard = new MemoryGuard(cache.levels, { ...deps, scheduler: new SliceScheduler() });
  parts.maps.hasRoom = (): boolean => guard.hasRoom;
  cache.listeners.push((change) => parts.watchers.hear(change));
  const shared =
    options.shared && new (await import("../sources/shared/shared-tier.js")).SharedTier(options.shared, parts);
  const upstream =
    options.upstream &&
    new (await import("../sources/directory/upstream.js")).Upstream(options.upstream, { ...parts, shared });
  const core = {
    ...parts,
    config,
    guard,
    shared,
    upstream,
    identity: options.identity,
    ldapReaders: options.ldap.readers,
  };

  return { core, lifecycle };
}
