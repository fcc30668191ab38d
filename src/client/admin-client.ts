import {
  type ApplyConfigResponse,
  CacheConfig,
  type GetConfigResponse,
  type GetStatsResponse,
  type HandleLowMemoryResponse,
  LevelConfig,
  type ValidateConfigResponse,
} from "../gen/ditcache/v1/cache_admin.js";
import type { Entry } from "../gen/ditcache/v1/entry.js";
import type { Connection } from "./connection.js";
import type { CallOptions } from "./pending-call.js";
import { RPCS } from "./rpcs.js";

/** A `CacheConfig` that may leave out empty fields. */
export interface NewConfig extends Partial<Omit<CacheConfig, "levels">> {
  readonly levels: readonly Partial<LevelConfig>[];
}

export interface ApplyOptions extends CallOptions {
  /** If this is set and is not the current configuration's etag, the call fails with ABORTED. */
  readonly etag?: string | undefined;
}

/** The `CacheAdmin` service, whose comments in `proto/` specify each method. */
export class AdminClient {
  /** `write` is given each call that may remove entries. */
  constructor(
    private readonly connection: Connection,
    private readonly write: <Response>(call: Promise<Response>) => Promise<Response>,
  ) {}

  async getConfig(options?: CallOptions): Promise<GetConfigResponse> {
    return this.connection.unary(RPCS.getConfig, {}, options);
  }

  async validateConfig(config: NewConfig, options?: CallOptions): Promise<ValidateConfigResponse> {
    return this.connection.unary(RPCS.validateConfig, { config: configMessage(config) }, options);
  }

  /** It answers once all entries have moved, so a large cache needs a longer `timeoutMs`. */
  async applyConfig(config: NewConfig, options?: ApplyOptions): Promise<ApplyConfigResponse> {
    const request = { config: configMessage(config), etag: options?.etag ?? "" };
    return this.write(this.connection.unary(RPCS.applyConfig, request, options));
  }

  async getStats(options?: CallOptions): Promise<GetStatsResponse> {
    return this.connection.unary(RPCS.getStats, {}, options);
  }

  async getMonitorEntries(options?: CallOptions): Promise<Entry[]> {
    return (await this.connection.unary(RPCS.getMonitorEntries, {}, options)).entries;
  }

  async *dump(options?: CallOptions): AsyncGenerator<string, void> {
    for await (const { lines } of this.connection.stream(RPCS.dump, {}, options)) yield* lines;
  }

  async handleLowMemory(options?: CallOptions): Promise<HandleLowMemoryResponse> {
    return this.write(this.connection.unary(RPCS.handleLowMemory, {}, options));
  }

  /** Returns the number of entries that it dropped. */
  async initializeBackend(backendId: string, generation: string, options?: CallOptions): Promise<number> {
    const request = { backendId, generation };
    return Number((await this.write(this.connection.unary(RPCS.initializeBackend, request, options))).removedCount);
  }

  /** Returns the number of entries that it dropped. */
  async finalizeBackend(backendId: string, options?: CallOptions): Promise<number> {
    return Number((await this.write(this.connection.unary(RPCS.finalizeBackend, { backendId }, options))).removedCount);
  }
}

const NO_BYTES = new Uint8Array();

function configMessage(config: NewConfig): CacheConfig {
  const levels = config.levels.map((level) => ({ ...LevelConfig.decode(NO_BYTES), ...level }));
  return { ...CacheConfig.decode(NO_BYTES), ...config, levels };
}
