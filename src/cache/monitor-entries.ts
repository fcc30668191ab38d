import type { Entry } from "../ldap/entry.js";
import type { CacheStats, Usage } from "./stats.js";

/** The statistics under the names that OpenDJ gives them, so that its monitoring scripts can read them. */
export function monitorEntries(stats: CacheStats): Entry[] {
  return [
    monitorEntry("Entry Caches", stats),
    ...stats.levels.map((level) => monitorEntry(`${level.name} Entry Cache`, level)),
  ];
}

/** A level's name needs no escaping in a DN. */
function monitorEntry(cn: string, usage: Usage): Entry {
  const attributes = {
    objectClass: ["top", "ds-monitor-entry", "ds-monitor-entry-cache"],
    cn: [cn],
    entryCacheHits: [usage.hits],
    entryCacheTries: [usage.tries],
    entryCacheHitRatio: [usage.tries === 0 ? 0 : Math.floor((100 * usage.hits) / usage.tries)],
    currentEntryCacheCount: [usage.entryCount],
    maxEntryCacheCount: [usage.maxEntries],
    currentEntryCacheSize: [usage.sizeBytes],
    maxEntryCacheSize: [usage.maxSizeBytes],
  };
  return {
    dn: `cn=${cn},cn=monitor`,
    attributes: Object.entries(attributes).map(([name, values]) => ({
      name,
      values: values.map(String),
      binaryValues: [],
    })),
  };
}
