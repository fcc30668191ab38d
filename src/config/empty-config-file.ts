import { CacheConfig, LevelConfig } from "../gen/ditcache/v1/cache_admin.js";
import { Schema } from "../ldap/schema/schema.js";
import { checkCacheConfig } from "./cache-config.js";
import type { ConfigFile } from "./config-file.js";

const NO_FIELDS = new Uint8Array();

/** What `readConfigFile` gives for an empty file. It is written out so that a start without a file needs no parser. */
export function emptyConfigFile(): ConfigFile {
  const schema = new Schema();
  const levels = [{ ...LevelConfig.decode(NO_FIELDS), name: "default" }];
  const cacheConfig = { ...CacheConfig.decode(NO_FIELDS), levels };
  const checked = checkCacheConfig(cacheConfig, schema);
  if ("reasons" in checked) throw new Error(`the default configuration is refused: ${checked.reasons.join("; ")}`);
  return {
    schema,
    cacheConfig,
    cacheSettings: checked.settings,
    upstream: undefined,
    identity: {
      users: { base: undefined, filter: undefined, nameAttributes: undefined },
      groups: { base: undefined, filter: undefined, nameAttribute: "cn" },
    },
    ldap: { listen: [], readers: [] },
    shared: undefined,
    tls: undefined,
    auth: undefined,
  };
}
