import * as admin from "../gen/ditcache/v1/cache_admin.js";
import * as map from "../gen/ditcache/v1/dit_map.js";
import * as cache from "../gen/ditcache/v1/entry_cache.js";
import * as identity from "../gen/ditcache/v1/identity.js";

/** The RPCs that do not go through the pipeline. The client runs their codecs itself, to check strings strictly. */
export const RPCS = {
  getEntryId: [cache.EntryCacheService.getEntryId, cache.GetEntryIdRequest, cache.GetEntryIdResponse],
  getEntryDn: [cache.EntryCacheService.getEntryDn, cache.GetEntryDnRequest, cache.GetEntryDnResponse],
  clear: [cache.EntryCacheService.clear, cache.ClearRequest, cache.ClearResponse],
  clearBackend: [cache.EntryCacheService.clearBackend, cache.ClearBackendRequest, cache.ClearBackendResponse],
  clearSubtree: [cache.EntryCacheService.clearSubtree, cache.ClearSubtreeRequest, cache.ClearSubtreeResponse],
  filtersAllowCaching: [
    cache.EntryCacheService.filtersAllowCaching,
    cache.FiltersAllowCachingRequest,
    cache.FiltersAllowCachingResponse,
  ],
  lockEntry: [cache.EntryCacheService.lockEntry, cache.LockEntryRequest, cache.LockEntryResponse],
  unlockEntry: [cache.EntryCacheService.unlockEntry, cache.UnlockEntryRequest, cache.UnlockEntryResponse],
  batch: [cache.EntryCacheService.batch, cache.BatchRequest, cache.BatchResponse],
  search: [cache.EntryCacheService.search, cache.SearchRequest, cache.SearchResponse],
  watch: [cache.EntryCacheService.watch, cache.WatchRequest, cache.WatchResponse],

  authenticate: [identity.IdentityService.authenticate, identity.AuthenticateRequest, identity.AuthenticateResponse],

  size: [map.DitMapService.size, map.SizeRequest, map.SizeResponse],
  containsKey: [map.DitMapService.containsKey, map.ContainsKeyRequest, map.ContainsKeyResponse],
  containsValue: [map.DitMapService.containsValue, map.ContainsValueRequest, map.ContainsValueResponse],
  get: [map.DitMapService.get, map.GetRequest, map.GetResponse],
  put: [map.DitMapService.put, map.PutRequest, map.PutResponse],
  putAll: [map.DitMapService.putAll, map.PutAllRequest, map.PutAllResponse],
  remove: [map.DitMapService.remove, map.RemoveRequest, map.RemoveResponse],
  clearMap: [map.DitMapService.clearMap, map.ClearMapRequest, map.ClearMapResponse],
  getBaseDn: [map.DitMapService.getBaseDn, map.GetBaseDnRequest, map.GetBaseDnResponse],
  containsSubtree: [map.DitMapService.containsSubtree, map.ContainsSubtreeRequest, map.ContainsSubtreeResponse],
  hasSubordinate: [map.DitMapService.hasSubordinate, map.HasSubordinateRequest, map.HasSubordinateResponse],
  listSubtree: [map.DitMapService.listSubtree, map.ListSubtreeRequest, map.ListSubtreeResponse],
  listChildren: [map.DitMapService.listChildren, map.ListChildrenRequest, map.ListChildrenResponse],
  listClosestSubordinates: [
    map.DitMapService.listClosestSubordinates,
    map.ListClosestSubordinatesRequest,
    map.ListClosestSubordinatesResponse,
  ],
  computeChildrenDns: [
    map.DitMapService.computeChildrenDns,
    map.ComputeChildrenDnsRequest,
    map.ComputeChildrenDnsResponse,
  ],
  removeSubtree: [map.DitMapService.removeSubtree, map.RemoveSubtreeRequest, map.RemoveSubtreeResponse],
  listMaps: [map.DitMapService.listMaps, map.ListMapsRequest, map.ListMapsResponse],

  getConfig: [admin.CacheAdminService.getConfig, admin.GetConfigRequest, admin.GetConfigResponse],
  validateConfig: [admin.CacheAdminService.validateConfig, admin.ValidateConfigRequest, admin.ValidateConfigResponse],
  applyConfig: [admin.CacheAdminService.applyConfig, admin.ApplyConfigRequest, admin.ApplyConfigResponse],
  getStats: [admin.CacheAdminService.getStats, admin.GetStatsRequest, admin.GetStatsResponse],
  getMonitorEntries: [
    admin.CacheAdminService.getMonitorEntries,
    admin.GetMonitorEntriesRequest,
    admin.GetMonitorEntriesResponse,
  ],
  dump: [admin.CacheAdminService.dump, admin.DumpRequest, admin.DumpResponse],
  handleLowMemory: [
    admin.CacheAdminService.handleLowMemory,
    admin.HandleLowMemoryRequest,
    admin.HandleLowMemoryResponse,
  ],
  initializeBackend: [
    admin.CacheAdminService.initializeBackend,
    admin.InitializeBackendRequest,
    admin.InitializeBackendResponse,
  ],
  finalizeBackend: [
    admin.CacheAdminService.finalizeBackend,
    admin.FinalizeBackendRequest,
    admin.FinalizeBackendResponse,
  ],
} as const;
