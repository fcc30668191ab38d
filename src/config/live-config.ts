import { createHash } from "node:crypto";
import type { Logger } from "pino";
import type { EntryCache } from "../cache/entry-cache.js";
import type { LevelLifecycle, Moved } from "../cache/levels/level-lifecycle.js";
import type { Locks } from "../cache/locks/locks.js";
import { bytesOf, type CacheSettings } from "../cache/settings.js";
import { CacheConfig, LevelType } from "../gen/ditcache/v1/cache_admin.js";
import type { Schema } from "../ldap/schema/schema.js";
import type { NamedMaps } from "../maps/named-maps.js";
import { SerialQueue } from "../runtime/async/serial-queue.js";
import { Refusal } from "../runtime/refusal.js";
import { checkCacheConfig } from "./cache-config.js";

/** What a `CacheConfig` governs. */
export interface Governed {
  readonly cache: EntryCache;
  readonly lifecycle: LevelLifecycle;
  readonly locks: Locks;
  readonly maps: NamedMaps;
  readonly schema: Schema;
  readonly memoryLimitBytes: number;
  readonly log: Logger;
}

export interface Applied extends Moved {
  readonly etag: string;
}

const MAX_WAITING_CHANGES = 64;

/** The `cache` section in force. Changes to it take turns, whether they come from a call or from the file. */
export class LiveConfig {
  readonly counts = { applied: 0, refused: 0 };
  private readonly queue = new SerialQueue();
  private waitingCount = 0;

  constructor(
    public current: CacheConfig,
    settings: CacheSettings,
    private readonly governed: Governed,
  ) {
    this.adopt(current, settings);
  }

  get etag(): string {
    return etagOf(this.current);
  }

  /** Every reason to refuse a configuration. */
  async validate(config: CacheConfig): Promise<string[]> {
    return (await this.check(config)).reasons;
  }

  /** An `etag` that is not empty must be the current one when this change's turn comes. */
  apply(config: CacheConfig, etag = ""): Promise<Applied> {
    if (this.waitingCount >= MAX_WAITING_CHANGES) {
      throw new Refusal("exhausted", `the limit is ${MAX_WAITING_CHANGES} configuration changes waiting`);
    }
    this.waitingCount++;
    return this.queue.run(async () => {
      const before = this.current;
      try {
        return await this.applyNow(config, etag);
      } catch (error) {
        // A change that fails while it tidies up is in force all the same.
        if (this.current === before) this.counts.refused++;
        throw error;
      } finally {
        this.waitingCount--;
      }
    });
  }

  private async applyNow(config: CacheConfig, etag: string): Promise<Applied> {
    const { cache, lifecycle, log } = this.governed;
    if (etag !== "" && etag !== this.etag) throw new Refusal("aborted", "etag: the configuration has changed since");
    if (etagOf(config) === this.etag) return { etag: this.etag, keptCount: cache.entryCount, droppedCount: 0 };
    const { reasons, settings } = await this.check(config);
    if (settings === undefined) throw new Refusal("invalid", reasons.join("; "));

    const moved = await lifecycle.swap(settings.levels, () => {
      this.adopt(config, settings);
      this.counts.applied++;
    });
    log.info({ kept: moved.keptCount, dropped: moved.droppedCount, etag: this.etag }, "applied a new configuration");
    return { etag: this.etag, ...moved };
  }

  private async check(config: CacheConfig): Promise<{ reasons: string[]; settings?: CacheSettings }> {
    const checked = checkCacheConfig(config, this.governed.schema);
    const reasons = "reasons" in checked ? checked.reasons : [];
    const isRefused = (field: string): boolean => reasons.some((reason) => reason.startsWith(`${field}:`));
    if (isRefused("levels")) return { reasons };
    for (const [i, { name, type, disabled }] of config.levels.entries()) {
      // A name that was refused must not reach the file system.
      if (type !== LevelType.LEVEL_TYPE_DISK || disabled || isRefused(`levels[${i}].name`)) continue;
      const obstacle = await this.governed.lifecycle.obstacleTo(name);
      if (obstacle !== undefined) reasons.push(`levels[${i}].type: ${obstacle}`);
    }
    return "settings" in checked && reasons.length === 0 ? { reasons, settings: checked.settings } : { reasons };
  }

  private adopt(config: CacheConfig, settings: CacheSettings): void {
    const { locks, maps, memoryLimitBytes } = this.governed;
    this.current = config;
    locks.timeoutMs = settings.lockTimeoutMs;
    maps.budgetBytes = bytesOf(settings.maxMapSize, memoryLimitBytes);
  }
}

function etagOf(config: CacheConfig): string {
  return createHash("sha256").update(CacheConfig.encode(config).finish()).digest("hex").slice(0, 32);
}
