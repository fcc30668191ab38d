import { z } from "zod";
import { type CacheConfig, EvictionPolicy, type LevelConfig, LevelType } from "../gen/ditcache/v1/cache_admin.js";
import { LdapError } from "../ldap/ldap-error.js";
import { Schema } from "../ldap/schema.js";
import { parseTcpAddress } from "./address.js";
import { LEVEL_TYPES, POLICIES } from "./cache-config.js";
import { ConfigError } from "./config-error.js";
import {
  type ProcessSettings,
  parseAddresses,
  parseEncoding,
  parseLogLevel,
  parseMemoryLimit,
  parsePath,
} from "./process-settings.js";
import { quote } from "./quote.js";
import { explainUnknownKey } from "./unknown-key.js";

interface FileContent extends Partial<ProcessSettings> {
  schema: Schema;
  cacheConfig: CacheConfig;
}

const MAX_UINT32 = 2 ** 32 - 1;

// Every scalar arrives as text or null; its key decides what it means.
const text = z
  .string({ error: ({ input }) => (input === null ? "is empty" : "must be a single value") })
  .refine((value) => !/^[“”„‘’]/.test(value), "starts with a typographic quote; use \" or '");
const textList = z.preprocess(
  (value) => (typeof value === "string" ? [value] : value),
  z.array(text, { error: "must be a list" }),
);
const flag = text.transform(using(choice({ true: true, false: false, yes: true, no: false, on: true, off: false })));
/** For a section to come. Ignoring `tls` or `auth` would leave a sidecar open that its owner thinks closed. */
const unsupported = z.never({ error: "is not supported by this version of ditcache" });

const level = section({
  name: text.nullish(),
  // Not nullish: some tools write the null level's type as nothing at all, and that must not become a memory level.
  type: text.transform(using(choice(LEVEL_TYPES, LevelType))).optional(),
  policy: text.transform(using(choice(POLICIES, EvictionPolicy))).nullish(),
  max_entries: text.transform(using(parseCount)).nullish(),
  max_size: text.nullish(),
  ttl: text.nullish(),
  include_filters: textList.nullish(),
  exclude_filters: textList.nullish(),
  disabled: flag.nullish(),
  persistent: flag.nullish(),
  buffer_size: text.nullish(),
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
  }),
);

const cache = section({
  levels: z.array(level, { error: 'must be a list, with "- " before each level' }).nullish(),
  lock_timeout: text.nullish(),
  max_map_size: text.nullish(),
});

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
    log_level: text.transform(using(parseLogLevel)).nullish(),
    cache: cache.nullish(),
    matching_rules: matchingRules.nullish(),
    upstream: unsupported.optional(),
    shared: unsupported.optional(),
    tls: unsupported.optional(),
    auth: unsupported.optional(),
  }).transform((keys) => ({
    listen: keys.listen ?? undefined,
    httpListen: keys.http_listen ?? undefined,
    dataDir: keys.data_dir ?? undefined,
    memoryLimitBytes: keys.memory_limit ?? undefined,
    load: keys.load ?? undefined,
    encoding: keys.encoding ?? undefined,
    logLevel: keys.log_level ?? undefined,
    schema: keys.matching_rules ?? new Schema(),
    cacheConfig: {
      levels: keys.cache?.levels ?? [level.parse({ name: "default" })],
      lockTimeout: keys.cache?.lock_timeout ?? "",
      maxMapSize: keys.cache?.max_map_size ?? "",
    },
  }));
}

/** A mapping with these keys and no others. */
function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape> {
  // Not z.never or a strict object: those give one issue for the whole mapping, not one for each key.
  const unknownKey = z.custom(() => false, {
    error: ({ path }) => explainUnknownKey(String(path?.at(-1)), Object.keys(shape)),
  });
  return z.object(shape, { error: 'must be a mapping, with lines of "key: value"' }).catchall(unknownKey);
}

/** Makes a zod transform of a parser that throws. */
function using<Given, Value>(parse: (given: Given) => Value): (given: Given, context: z.RefinementCtx) => Value {
  return (given, context) => {
    try {
      return parse(given);
    } catch (error) {
      if (!(error instanceof ConfigError || error instanceof LdapError)) throw error;
      context.addIssue(error.message);
      return z.NEVER;
    }
  };
}

/** Picks a value by its name, in any letter case. */
function choice<Value>(values: Record<string, Value>, aliases: Record<string, Value> = {}): (name: string) => Value {
  const fold = (name: string): string => name.toLowerCase().replaceAll("-", "_");
  const byName = new Map(Object.entries({ ...values, ...aliases }).map(([name, value]) => [fold(name), value]));
  return (name) => {
    const value = byName.get(fold(name));
    if (value === undefined) throw new ConfigError(`${quote(name)} is not one of ${Object.keys(values).join(", ")}`);
    return value;
  };
}

function parseCount(count: string): number {
  const number = Number(count.replaceAll("_", ""));
  if (/^\d[\d_]*$/.test(count) && number <= MAX_UINT32) return number;
  throw new ConfigError(`${quote(count)} is not a whole number from 0 to ${MAX_UINT32}`);
}
