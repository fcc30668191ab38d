import type { MapInfo } from "../gen/ditcache/v1/dit_map.js";
import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import * as api from "../gen/ditcache/v1/entry_cache.js";
import type * as identity from "../gen/ditcache/v1/identity.js";
import type { Eventually } from "../runtime/async/eventually.js";
import { MAX_RESPONSE_BYTES } from "../wire/limits.js";
import { encodePlainGet } from "../wire/plain-get.js";
import { AdminClient } from "./admin-client.js";
import { BusyWait } from "./busy-wait.js";
import { CacheAside, type Loader } from "./cache-aside.js";
import { Connection, type ConnectOptions } from "./connection.js";
import { badRequest, checkText, encodeRequest } from "./encode-request.js";
import { MapClient } from "./map-client.js";
import {
  type CachedEntry,
  durationMessage,
  type EntryName,
  entryMessage,
  keyMessage,
  listOf,
  type NewEntry,
  type PutSettings,
  putMessage,
  type Ref,
  refMessage,
} from "./messages.js";
import { NearCache, type NearCacheStats } from "./near-cache.js";
import type { CallOptions } from "./pending-call.js";
import { type Outgoing, Pipeline } from "./pipeline.js";
import { RPCS } from "./rpcs.js";
import { SearchResults } from "./search-results.js";
import { selectionMessage, type User, type UserName, type UserOptions, userOf, userOperation } from "./users.js";

export interface GetOptions extends CallOptions {
  /** Unset: all that the cached entry has. */
  readonly attributes?: readonly string[] | undefined;
  /** Answer from this sidecar alone. */
  readonly cacheOnly?: boolean | undefined;
}

export interface PutOptions extends CallOptions, PutSettings {}

export interface SearchOptions extends GetOptions {
  /** Unset: "subtree". */
  readonly scope?: keyof typeof SCOPES | undefined;
  /** RFC 4515. Unset: every entry. */
  readonly filter?: string | undefined;
  /** Replace {0}, {1}, ... in the filter as literal values. Pass user input here. */
  readonly filterArguments?: readonly string[] | undefined;
  readonly sizeLimit?: number | undefined;
  /** Start at the upstream directory's base, or at the root if there is no directory. `baseDn` must then be "". */
  readonly useDirectoryBase?: boolean | undefined;
}

export interface LockOptions extends CallOptions {
  /** Unset: 30 seconds. */
  readonly leaseMs?: number | undefined;
}

const SCOPES = {
  base: api.Scope.SCOPE_BASE,
  one_level: api.Scope.SCOPE_ONE_LEVEL,
  subtree: api.Scope.SCOPE_SUBTREE,
} as const;

const LOCK_TYPES = { read: api.LockType.LOCK_TYPE_READ, write: api.LockType.LOCK_TYPE_WRITE } as const;

/** Returns at once. `address` is `HOST:PORT` or `unix:PATH`. */
export function connect(address: string, options: ConnectOptions = {}): DitcacheClient {
  return new DitcacheClient(address, options);
}

/**
 * The `EntryCache` and `Identity` services, whose comments in `proto/` specify each method. `admin` and `map()` give
 * the other services.
 */
export class DitcacheClient {
  readonly admin: AdminClient;
  private readonly connection: Connection;
  private readonly pipeline: Pipeline;
  private readonly nearCache: NearCache | undefined;
  private readonly cacheAside = new CacheAside(this);

  constructor(address: string, options: ConnectOptions) {
    this.nearCache = options.nearCache && new NearCache(options.nearCache, () => this.pipeline.ping());
    this.connection = new Connection(address, options);
    this.pipeline = new Pipeline(this.connection, options.busyWait ? new BusyWait() : undefined, this.nearCache);
    this.admin = new AdminClient(this.connection, (call) => this.write(call));
  }

  /** Undefined without a near cache. */
  get nearCacheStats(): NearCacheStats | undefined {
    return this.nearCache?.stats;
  }

  /** Undefined on a miss. */
  async getEntry(name: EntryName, options?: GetOptions): Promise<CachedEntry | undefined> {
    return (await this.get(name, options)).cached as CachedEntry | undefined;
  }

  /** As `getEntry`, but a miss also returns its fill token and whether the directory lacks the entry. */
  async lookUp(name: EntryName, options?: GetOptions): Promise<api.GetEntryResponse> {
    return this.get(name, options);
  }

  /**
   * On a miss, calls `loader` and caches its entry. Concurrent misses share that call if they spell the DN the same.
   */
  async getOrLoad(dn: string, loader: Loader, options?: CallOptions): Promise<CachedEntry | undefined> {
    const call = this.connection.begin<CachedEntry | undefined>(options);
    this.cacheAside.read(dn, loader, call).then(
      (cached) => call.succeed(cached),
      (error) => call.fail(error),
    );
    return call.answer;
  }

  /** Undefined if there is no such user. For a permission check, pass `amongGroups` and read `isMember`. */
  async getUser(name: UserName, options?: UserOptions): Promise<User | undefined> {
    const { user, stale } = await this.askForUser(name, options);
    return user && userOf(user, stale);
  }

  /** As `getUser`, but it also says whether the answer is the directory's, and whether "no such user" is stale. */
  async lookUpUser(name: UserName, options?: UserOptions): Promise<identity.GetUserResponse> {
    return this.askForUser(name, options);
  }

  /**
   * Resolves only if the password is right and the account usable, and otherwise rejects with a `LoginRefusedError`.
   * `amongGroups` has no say in that. The call is never sent twice, since each attempt counts towards a lockout.
   */
  async authenticate(name: string, password: string, options?: UserOptions): Promise<User> {
    const request = { name, password, ...selectionMessage(options) };
    const { user } = await this.connection.unary(RPCS.authenticate, request, options);
    return userOf(user as identity.User, false);
  }

  async containsEntry(dn: string, options?: CallOptions): Promise<boolean> {
    return (await this.pipe<api.ContainsEntryResponse>({ $case: "contains", value: { dn } }, options)).present;
  }

  async getEntryId(dn: string, options?: CallOptions): Promise<EntryRef | undefined> {
    return (await this.connection.unary(RPCS.getEntryId, { dn }, options)).ref;
  }

  async getEntryDn(ref: Ref, options?: CallOptions): Promise<string | undefined> {
    return (await this.connection.unary(RPCS.getEntryDn, { ref: refMessage(ref) }, options)).dn;
  }

  async putEntry(entry: NewEntry, options: PutOptions = {}): Promise<api.PutEntryResponse> {
    return this.pipe({ $case: "put", value: putMessage(entry, options) }, options);
  }

  async putEntryIfAbsent(entry: NewEntry, options: PutOptions = {}): Promise<api.PutEntryIfAbsentResponse> {
    return this.pipe({ $case: "putIfAbsent", value: putMessage(entry, options) }, options);
  }

  /** Says whether this sidecar held the entry. */
  async removeEntry(dn: string, options?: CallOptions): Promise<boolean> {
    return (await this.pipe<api.RemoveEntryResponse>({ $case: "remove", value: { dn } }, options)).removed;
  }

  /** Like `clearBackend` and `clearSubtree`, it returns the number of entries that this sidecar held and removed. */
  async clear(options?: CallOptions): Promise<number> {
    return Number((await this.write(this.connection.unary(RPCS.clear, {}, options))).removedCount);
  }

  async clearBackend(backendId: string, options?: CallOptions): Promise<number> {
    return Number((await this.write(this.connection.unary(RPCS.clearBackend, { backendId }, options))).removedCount);
  }

  /** Sent as a separate RPC, because on the pipeline a large clear would delay the reads queued behind it. */
  async clearSubtree(baseDn: string, options?: CallOptions): Promise<number> {
    return Number((await this.write(this.connection.unary(RPCS.clearSubtree, { baseDn }, options))).removedCount);
  }

  async filtersAllowCaching(entry: NewEntry, options?: CallOptions): Promise<api.FiltersAllowCachingResponse> {
    return this.connection.unary(RPCS.filtersAllowCaching, { entry: entryMessage(entry) }, options);
  }

  /** Undefined on a miss, which takes no lock. */
  async lockEntry(
    name: EntryName,
    type: keyof typeof LOCK_TYPES,
    options?: LockOptions,
  ): Promise<{ cached: CachedEntry; lockToken: string } | undefined> {
    const request = { key: keyMessage(name), type: LOCK_TYPES[type], lease: durationMessage(options?.leaseMs) };
    const { cached, lockToken } = await this.connection.unary(RPCS.lockEntry, request, options);
    return cached && { cached: cached as CachedEntry, lockToken };
  }

  /** False if the lock had already ended. */
  async unlockEntry(lockToken: string, options?: CallOptions): Promise<boolean> {
    return (await this.connection.unary(RPCS.unlockEntry, { lockToken }, options)).released;
  }

  /** Seldom needed, since the calls of one tick are batched anyway. */
  async batch(operations: readonly api.Operation[], options?: CallOptions): Promise<api.OperationResult[]> {
    const request = { operations: listOf(operations, "operations"), maxResponseBytes: MAX_RESPONSE_BYTES };
    return (await this.write(this.connection.unary(RPCS.batch, request, options))).results;
  }

  search(baseDn: string, options: SearchOptions = {}): SearchResults {
    const { scope = "subtree", filter = "", filterArguments = [], attributes = [] } = options;
    if (!Object.hasOwn(SCOPES, scope)) throw badRequest(`scope must be one of ${Object.keys(SCOPES).join(", ")}`);
    const request = {
      baseDn,
      scope: SCOPES[scope],
      filter,
      filterArguments: listOf(filterArguments, "filterArguments"),
      attributes: listOf(attributes, "attributes"),
      sizeLimit: options.sizeLimit ?? 0,
      useDirectoryBase: options.useDirectoryBase ?? false,
      cacheOnly: options.cacheOnly ?? false,
    };
    return new SearchResults(this.connection.stream(RPCS.search, request, options));
  }

  /** The iteration throws if the connection breaks. A new watch starts with a RESET, so no change is missed. */
  watch(baseDn: string, options?: CallOptions): AsyncGenerator<api.WatchResponse, void> {
    return this.connection.stream(RPCS.watch, { baseDn }, options);
  }

  /** One of the `DitMap` service's maps. */
  map(name: string): MapClient {
    checkText(name);
    return new MapClient(this.connection, name);
  }

  async listMaps(options?: CallOptions): Promise<MapInfo[]> {
    return (await this.connection.unary(RPCS.listMaps, {}, options)).maps;
  }

  /** Resolves once the sidecar accepts calls. Calling it is optional, because every call waits for the connection. */
  async ready(options?: CallOptions): Promise<void> {
    return this.connection.ready(options);
  }

  /** Calls already sent are still answered. Streams, and calls that wait for a connection, fail with CANCELLED. */
  close(): void {
    this.nearCache?.disconnect();
    this.pipeline.close();
    this.connection.close();
  }

  private get(name: EntryName, options: GetOptions | undefined): Eventually<api.GetEntryResponse> {
    return this.read({ bytes: getOperation(name, options), isRead: true }, options);
  }

  private askForUser(name: UserName, options: UserOptions | undefined): Eventually<identity.GetUserResponse> {
    return this.read({ bytes: userOperation(name, options), isRead: true, isUserLookup: true }, options);
  }

  private read<Answer extends api.GetEntryResponse | identity.GetUserResponse>(
    operation: Outgoing,
    options: CallOptions | undefined,
  ): Eventually<Answer> {
    // The pipeline refuses the call in these cases.
    const nearCache = this.connection.isClosed || options?.signal?.aborted ? undefined : this.nearCache;
    return (
      (nearCache?.get(operation.bytes) as Eventually<Answer> | undefined) ?? this.pipeline.send(operation, options)
    );
  }

  private pipe<Response>(
    kind: NonNullable<api.Operation["kind"]>,
    options: CallOptions | undefined,
  ): Promise<Response> {
    const isRead = kind.$case === "contains";
    const call = this.pipeline.send<Response>({ bytes: encodeRequest(api.Operation, { kind }), isRead }, options);
    return isRead ? call : this.write(call, true);
  }

  /** For a call that may change entries. */
  private write<Response>(call: Promise<Response>, isOnPipeline = false): Promise<Response> {
    return this.nearCache?.across(call, isOnPipeline) ?? call;
  }
}

function getOperation(name: EntryName, options: GetOptions | undefined): Buffer {
  if (typeof name === "string" && options?.attributes === undefined && !options?.cacheOnly) {
    checkText(name);
    const bytes = encodePlainGet(name);
    if (bytes !== undefined) return bytes;
  }
  const attributes = listOf(options?.attributes ?? [], "attributes");
  const value = { key: keyMessage(name), attributes, cacheOnly: options?.cacheOnly ?? false };
  return encodeRequest(api.Operation, { kind: { $case: "get", value } });
}
