export { status } from "@grpc/grpc-js";
export {
  type ComponentHealth,
  EvictionPolicy,
  type GetStatsResponse,
  LevelType,
} from "../gen/ditcache/v1/cache_admin.js";
export type { Entry, EntryAttribute, EntryRef } from "../gen/ditcache/v1/entry.js";
export { ChangeType, PutOutcome } from "../gen/ditcache/v1/entry_cache.js";
export type { GetUserResponse, Group } from "../gen/ditcache/v1/identity.js";
export type { AdminClient, ApplyOptions, NewConfig } from "./admin-client.js";
export type { Loaded, Loader } from "./cache-aside.js";
export {
  connect,
  type DitcacheClient,
  type GetOptions,
  type LockOptions,
  type PutOptions,
  type SearchOptions,
} from "./client.js";
export type { ConnectOptions } from "./connection.js";
export { DitcacheError, type LoginRefusalReason, LoginRefusedError } from "./ditcache-error.js";
export type { ListOptions, MapClient, MapItem, Value } from "./map-client.js";
export type { CachedEntry, EntryName, NewAttribute, NewEntry, Ref } from "./messages.js";
export type { NearCacheOptions, NearCacheStats } from "./near-cache.js";
export type { CallOptions } from "./pending-call.js";
export type { SearchResults } from "./search-results.js";
export type { User, UserName, UserOptions } from "./users.js";
