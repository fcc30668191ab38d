import type { Logger } from "pino";
import type { EntryCache } from "../cache/entry-cache.js";
import type { Schema } from "../ldap/schema.js";
import type { NamedMaps } from "../maps/named-maps.js";
import type { Pacer } from "../runtime/pacer.js";

/** What the handlers call. */
export interface Core {
  readonly cache: EntryCache;
  readonly maps: NamedMaps;
  readonly schema: Schema;
  readonly pacer: Pacer;
  readonly log: Logger;
}
