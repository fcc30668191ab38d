import type { EntryCache } from "../cache/entry-cache.js";
import type { Level } from "../cache/levels/level.js";
import type { Locks } from "../cache/locks/locks.js";
import { type LevelStats, statsOf } from "../cache/stats.js";
import type { NamedMaps } from "../maps/named-maps.js";
import type { Core } from "../service/core.js";
import { healthOfSources } from "../service/health.js";
import type { Service } from "../service/service.js";
import { NO_REFUSALS } from "../service/token-auth.js";
import { ldapMetrics } from "./ldap-metrics.js";
import { counter, gauge, labelled, type Metric, type Series } from "./metric.js";
import { sharedMetrics } from "./shared-metrics.js";
import { upstreamMetrics } from "./upstream-metrics.js";

export function coreMetrics(core: Core, { admission, auth, identity, ldap, invalidations }: Service): Metric[] {
  const { cache, maps, locks, config, watchers, shared, upstream } = core;
  return [
    ...cacheMetrics(cache),
    ...mapMetrics(maps),
    ...lockMetrics(locks),
    ...(upstream === undefined ? [] : upstreamMetrics(upstream)),
    ...ldapMetrics(ldap),
    ...(shared === undefined ? [] : sharedMetrics(shared)),
    gauge(
      "ditcache.component.up",
      "1 while the directory, its feed, the mirror or Redis works as configured",
      healthOfSources(core).map(({ component, problem }) => [{ component }, Number(problem === undefined)]),
    ),
    counter(
      "ditcache.auth.refusals",
      "Calls and operations refused for their token",
      labelled("reason", auth?.refusals ?? NO_REFUSALS),
    ),
    counter("ditcache.logins", "Password checks", labelled("outcome", identity.logins)),
    gauge("ditcache.calls.open", "Calls and streams in progress", admission.openCalls),
    gauge("ditcache.calls.memory", "Memory that their messages and work take", admission.budget.heldBytes, "By"),
    counter(
      "ditcache.calls.shed",
      "Calls refused or ended for want of memory",
      admission.refusals + admission.budget.evictions,
    ),
    gauge("ditcache.connections.open", "Clients' connections", admission.connections.count),
    counter(
      "ditcache.connections.shed",
      "Connections closed at the limit on their number",
      admission.connections.shedCount,
    ),
    gauge("ditcache.watchers", "Open Watch streams", watchers.count),
    counter(
      "ditcache.watch.overflows",
      "Resets sent in place of changes that a slow reader did not take",
      watchers.overflows,
    ),
    gauge("ditcache.near_caches", "Pipelines that carry invalidations to a near cache", invalidations.subscriberCount),
    counter("ditcache.config.changes", "Attempts to change the configuration", labelled("outcome", config.counts)),
  ];
}

function cacheMetrics(cache: EntryCache): Metric[] {
  const stats = statsOf(cache);
  const perLevel = (field: Exclude<keyof LevelStats, "name" | "type">): Series<number>[] =>
    stats.levels.map((level) => [{ level: level.name }, level[field]]);
  const limits = (field: "maxEntries" | "maxSizeBytes"): Series<number>[] =>
    perLevel(field).filter(([, limit]) => limit > 0);
  const removals = cache.levels.all.flatMap(({ name, counts }) => labelled("cause", counts.removals, { level: name }));
  return [
    counter("ditcache.hits", "Reads that found an entry", perLevel("hits")),
    counter("ditcache.misses", "Reads that found no entry in any level", stats.misses),
    gauge("ditcache.entries", "Entries held", perLevel("entryCount")),
    gauge("ditcache.size", "What the entries count against max_size", perLevel("sizeBytes"), "By"),
    gauge("ditcache.max_entries", "The limit on entries, where there is one", limits("maxEntries")),
    gauge("ditcache.max_size", "The limit on size, where there is one", limits("maxSizeBytes"), "By"),
    gauge("ditcache.level.up", "0 if the level is disabled or its disk has failed", cache.levels.all.map(healthOf)),
    gauge("ditcache.memory", "Memory that the entries and their index take", stats.memoryBytes, "By"),
    counter("ditcache.removals", "Entries that left a level", removals),
    counter("ditcache.puts", "Puts and fills", labelled("outcome", cache.counts.puts)),
  ];
}

function healthOf({ name, settings, store }: Level): Series<number> {
  return [{ level: name, type: settings.type }, Number(!settings.disabled && store.isUsable)];
}

function mapMetrics(maps: NamedMaps): Metric[] {
  return [
    gauge("ditcache.maps", "DitMap maps that hold something", maps.mapCount),
    gauge("ditcache.map.size", "What all maps count against max_map_size", maps.usedBytes, "By"),
    gauge("ditcache.map.max_size", "The budget of all maps", maps.budgetBytes, "By"),
    counter("ditcache.map.refused_puts", "Map puts refused for want of room", maps.refusedPuts),
  ];
}

function lockMetrics({ heldCount, waitingCount, counts }: Locks): Metric[] {
  const outcomes = labelled("outcome", { granted: counts.granted, timed_out: counts.timedOut });
  return [
    gauge("ditcache.locks.held", "Locks held", heldCount),
    gauge("ditcache.locks.waiting", "Calls that wait for a lock", waitingCount),
    counter("ditcache.lock.requests", "Requests for a lock", outcomes),
    counter("ditcache.lock.expirations", "Locks that ended because their lease ran out", counts.expired),
  ];
}
