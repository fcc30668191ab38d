import type { Logger } from "pino";
import type { Backends } from "../cache/backends.js";
import type { EntryCache } from "../cache/entry-cache.js";
import type { MemoryGuard } from "../cache/levels/memory-guard.js";
import type { Locks } from "../cache/locks/locks.js";
import type { Watchers } from "../cache/watchers.js";
import type { IdentitySettings } from "../config/identity-shape.js";
import type { LiveConfig } from "../config/live-config.js";
import type { Schema } from "../ldap/schema/schema.js";
import type { NamedMaps } from "../maps/named-maps.js";
import type { SliceScheduler } from "../runtime/async/slice-scheduler.js";
import type { Clock } from "../runtime/clock.js";
import type { Upstream } from "../sources/directory/upstream.js";
import type { SharedTier } from "../sources/shared/shared-tier.js";

/** The parts that the service layer works on. */
export interface Core {
  readonly cache: EntryCache;
  readonly backends: Backends;
  readonly locks: Locks;
  readonly watchers: Watchers;
  readonly shared: SharedTier | undefined;
  readonly upstream: Upstream | undefined;
  readonly identity: IdentitySettings;
  /** The names in `ldap.readers`. */
  readonly ldapReaders: readonly string[];
  readonly guard: MemoryGuard;
  readonly config: LiveConfig;
  readonly maps: NamedMaps;
  readonly memoryLimitBytes: number;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}
