import { z } from "zod";
import { type CacheConfig, EvictionPolicy, type LevelConfig, LevelType } from "../gen/ditcache/v1/cache_admin.js";
import { Schema } from "../ldap/schema/schema.js";
import type { UpstreamSettings } from "../sources/directory/settings.js";
import type { SharedSettings } from "../sources/shared/settings.js";
import type { AccessSettings } from "./access.js";
import { authShape, tlsShape } from "./access-shape.js";
import { parseTcpAddress } from "./address.js";
import { LEVEL_TYPES, POLICIES } from "./cache-config.js";
import type { IdentitySettings } from "./identity-shape.js";
import { groupsShape, identitySettingsOf, usersShape } from "./identity-shape.js";
import type { LdapSettings } from "./ldap-shape.js";
import { ldapShape } from "./ldap-shape.js";
import {
  LOG_LEVELS,
  type ProcessSettings,
  parseAddresses,
  parseEncoding,
  parseLogLevel,
  parseMemoryLimit,
  parsePath,
  parseSocketMode,
} from "./process-settings.js";
import { sharedShape } from "./shared-shape.js";
import type { UpstreamKeys } from "./upstream-shape.js";
import { upstreamShape, withBase } from "./upstream-shape.js";
import { count, flag, oneOf, section, text, textList, using } from "./value-shapes.js";

export interface FileContent extends Partial<ProcessSettings>, AccessSettings {
  schema: Schema;
  /** As written, with unset fields empty. */
  cacheConfig: CacheConfig;
  upstream: UpstreamSettings | undefined;
  identity: IdentitySettings;
  ldap: LdapSettings;
  shared: SharedSettings | undefined;
}

const level = section({
  name: text.nullish(),
  // An empty value is refused: some tools write `type: null` that way, and it must not default to a memory level.
  type: oneOf(LEVEL_TYPES, LevelType).optional(),
  policy: oneOf(POLICIES, EvictionPolicy).nullish(),
  max_entries: count.nullish(),
  max_size: text.nullish(),
  ttl: text.nullish(),
  include_filters: textList.nullish(),
  exclude_filters: textList.nullish(),
  disabled: flag.nullish(),
  persistent: flag.nullish(),
  buffer_size: text.nullish(),
  compact: flag.nullish(),
}).transform(
  (keys): LevelConfig => ({
    name: keys.name ?? "",
    type: keys.type ?? LevelType.LEVEL_TYPE_UNSPECIFIED,
    policy: keys.policy ?? EvictionPolicy.EVICTION_POLICY_UNSPECIFIED,
    maxEntries: keys.max_entries ?? 0,
    maxSize: keys.max_size ?? "",
    ttl: keys.ttl ?? "",
    includeFilters: keys.include_filters ?? [],
    excludeFilters: keys.exclude_filters ?? [],
    disabled: keys.disabled ?? false,
    persistent: keys.persistent ?? false,
    bufferSize: keys.buffer_size ?? "",
    compact: keys.compact ?? false,
  }),
);

export const cacheShape = section({
  levels: z.array(level, { error: 'must be a list, with "- " before each level' }).nullish(),
  lock_timeout: text.nullish(),
  max_map_size: text.nullish(),
}).transform(
  (keys): CacheConfig => ({
    levels: keys.levels ?? [level.parse({ name: "default" })],
    lockTimeout: keys.lock_timeout ?? "",
    maxMapSize: keys.max_map_size ?? "",
  }),
);

const matchingRules = z
  .record(z.string(), text, { error: "must be a mapping from attribute to matching rule" })
  .transform(using((rules) => new Schema(rules)));

/** The keys of the configuration file. Relative paths start at `directory`. */
export function fileShape(directory: string): z.ZodType<FileContent> {
  return section({
    listen: textList.transform(using((texts) => parseAddresses(texts, directory))).nullish(),
    http_listen: text.transform(using(parseTcpAddress)).nullish(),
    data_dir: text.transform(using((path) => parsePath(path, directory))).nullish(),
    memory_limit: text.transform(using(parseMemoryLimit)).nullish(),
    load: textList.transform(using((paths) => paths.map((path) => parsePath(path, directory)))).nullish(),
    encoding: text.transform(using(parseEncoding)).nullish(),
    log_level: text.meta({ choices: LOG_LEVELS }).transform(using(parseLogLevel)).nullish(),
    socket_mode: text.transform(using(parseSocketMode)).nullish(),
    allow_insecure: flag.nullish(),
    cache: cacheShape.nullish(),
    matching_rules: matchingRules.nullish(),
    upstream: upstreamShape(directory).optional(),
    users: usersShape.nullish(),
    groups: groupsShape.nullish(),
    ldap: ldapShape.nullish(),
    shared: sharedShape(directory).optional(),
    tls: tlsShape(directory).optional(),
    auth: authShape(directory).optional(),
  }).transform((keys, context): FileContent => {
    const schema = keys.matching_rules ?? new Schema();
    // A base can be refused only this late, since its key depends on matching_rules.
    const withKey = using((given: UpstreamKeys) => withBase(given, schema), ["upstream", "base_dn"]);
    const upstream = keys.upstream && withKey(keys.upstream, context);
    return {
      listen: keys.listen ?? undefined,
      httpListen: keys.http_listen ?? undefined,
      dataDir: keys.data_dir ?? undefined,
      memoryLimitBytes: keys.memory_limit ?? undefined,
      load: keys.load ?? undefined,
      encoding: keys.encoding ?? undefined,
      logLevel: keys.log_level ?? undefined,
      socketMode: keys.socket_mode ?? undefined,
      allowInsecure: keys.allow_insecure ?? undefined,
      schema,
      cacheConfig: keys.cache ?? cacheShape.parse({}),
      upstream,
      identity: identitySettingsOf(keys, { schema, directoryBase: upstream?.base }, context),
      ldap: keys.ldap ?? { listen: [], readers: [] },
      shared: keys.shared,
      tls: keys.tls,
      auth: keys.auth,
    };
  });
}
