import { DitMapService as map } from "../gen/ditcache/v1/dit_map.js";
import { EntryCacheService as cache, type Operation } from "../gen/ditcache/v1/entry_cache.js";
import { IdentityService as identity } from "../gen/ditcache/v1/identity.js";

/**
 * What a call needs. A "metadata" call only describes the API, so any valid token will do. "data" is for changes and
 * locks, and whoever has it may also "read".
 */
export type Permission = "metadata" | "read" | "data" | "admin";

const READS = [
  ...[cache.getEntry, cache.containsEntry, cache.getEntryId, cache.getEntryDn, cache.filtersAllowCaching],
  ...[cache.search, cache.watch, identity.getUser, identity.authenticate],
  // Each of their operations is checked as well.
  ...[cache.batch, cache.pipeline],
  ...[map.size, map.containsKey, map.containsValue, map.get, map.getBaseDn, map.containsSubtree, map.hasSubordinate],
  ...[map.listSubtree, map.listChildren, map.listClosestSubordinates, map.computeChildrenDns, map.listMaps],
];

const WRITES = [
  ...[cache.putEntry, cache.putEntryIfAbsent, cache.removeEntry, cache.clear, cache.clearBackend, cache.clearSubtree],
  ...[cache.lockEntry, cache.unlockEntry],
  ...[map.put, map.putAll, map.remove, map.clearMap, map.removeSubtree],
];

const BY_PATH = new Map<string, Permission>([
  ...READS.map(({ path }) => [path, "read"] as const),
  ...WRITES.map(({ path }) => [path, "data"] as const),
]);

/** An RPC that is not listed needs the admin token, so forgetting to list a new one opens nothing. */
export function permissionForRpc(path: string): Permission {
  return BY_PATH.get(path) ?? "admin";
}

/** For one operation of a batch. A new kind counts as a change until it is listed here. */
export function permissionForOperation(kind: NonNullable<Operation["kind"]>["$case"]): Permission {
  return kind === "get" || kind === "contains" || kind === "getUser" ? "read" : "data";
}
