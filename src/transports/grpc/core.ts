import type { Logger } from "pino";
import type { Backends } from "../../cache/backends.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { MemoryGuard } from "../../cache/levels/memory-guard.js";
import type { Locks } from "../../cache/locks/locks.js";
import type { Watchers } from "../../cache/watchers.js";
import type { LiveConfig } from "../../config/live-config.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { NamedMaps } from "../../maps/named-maps.js";
import type { SliceScheduler } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import type { Tiers } from "../../sources/tiers.js";
import type { Admission } from "./admission.js";

/** What the handlers call. */
export interface Core {
  readonly cache: EntryCache;
  readonly backends: Backends;
  readonly locks: Locks;
  readonly watchers: Watchers;
  readonly tiers: Tiers;
  readonly guard: MemoryGuard;
  readonly config: LiveConfig;
  readonly maps: NamedMaps;
  readonly schema: Schema;
  readonly admission: Admission;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}
