import { dump } from "../cache/dump.js";
import type { Shed } from "../cache/levels/memory-guard.js";
import { monitorEntries } from "../cache/monitor-entries.js";
import type { CacheStats } from "../cache/stats.js";
import { statsOf } from "../cache/stats.js";
import type { Applied } from "../config/live-config.js";
import type { CacheConfig } from "../gen/ditcache/v1/cache_admin.js";
import type { Entry } from "../ldap/entry.js";
import type { Eventually } from "../runtime/async/eventually.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import type { Health, Warning } from "../sources/health.js";
import type { ItemSink } from "./caller.js";
import type { Core } from "./core.js";
import { whenDurable } from "./entries/write-batch.js";
import { healthOfSources, warningsOfSources } from "./health.js";

/** The operations of the `CacheAdmin` service. */
export class Admin {
  constructor(
    private readonly core: Pick<Core, "cache" | "backends" | "config" | "guard" | "scheduler" | "upstream" | "shared">,
  ) {}

  getConfig(): { readonly config: CacheConfig; readonly etag: string } {
    const { current, etag } = this.core.config;
    return { config: current, etag };
  }

  /** Every reason to refuse a configuration. */
  validateConfig(config: CacheConfig): Promise<string[]> {
    return this.core.config.validate(config);
  }

  applyConfig(config: CacheConfig, etag: string): Promise<Applied> {
    return this.core.config.apply(config, etag);
  }

  stats(): CacheStats {
    return statsOf(this.core.cache);
  }

  health(): Health[] {
    return healthOfSources(this.core);
  }

  warnings(): Warning[] {
    return warningsOfSources(this.core);
  }

  monitorEntries(): Entry[] {
    return monitorEntries(this.stats());
  }

  *dump(send: ItemSink<string>): Steps<void> {
    for (const line of dump(this.core.cache)) {
      if (line === undefined) yield;
      else yield* send(line);
    }
  }

  handleLowMemory(): Eventually<Shed> {
    return this.core.scheduler.run(this.core.guard.shedShares());
  }

  /** Counts the entries that were dropped because the generation is a new one. */
  initializeBackend(backendId: string, generation: string): Eventually<number> {
    return whenDurable(this.core.cache, this.core.backends.initialize(backendId, generation));
  }

  finalizeBackend(backendId: string): Eventually<number> {
    return whenDurable(this.core.cache, this.core.backends.finalize(backendId));
  }
}
