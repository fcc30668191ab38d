import { POLICY_NAMES, type PolicyName } from "../cache/policies/registry.js";
import type { CacheSettings, LevelSettings, LevelType, Size } from "../cache/settings.js";
import { isLevelName } from "../cache/stores/disk/store-files.js";
import {
  type CacheConfig,
  EvictionPolicy,
  type LevelConfig,
  LevelType as LevelTypeNumber,
} from "../gen/ditcache/v1/cache_admin.js";
import type { Filter } from "../ldap/filter/filter.js";
import { compileFilter } from "../ldap/filter/filter-compiler.js";
import { LdapError } from "../ldap/ldap-error.js";
import type { Schema } from "../ldap/schema/schema.js";
import { ConfigError } from "./config-error.js";
import { parseDuration, parseSize } from "./quantities.js";
import { printable, quote } from "./quote.js";

export const LEVEL_TYPES: Readonly<Record<LevelType, LevelTypeNumber>> = {
  memory: LevelTypeNumber.LEVEL_TYPE_MEMORY,
  soft: LevelTypeNumber.LEVEL_TYPE_SOFT,
  disk: LevelTypeNumber.LEVEL_TYPE_DISK,
  null: LevelTypeNumber.LEVEL_TYPE_NULL,
};

/** This does not compile if the API's `EvictionPolicy` lacks one of the policies. */
export const POLICIES = Object.fromEntries(
  POLICY_NAMES.map((name) => [name, EvictionPolicy[`EVICTION_POLICY_${name.toUpperCase() as Uppercase<PolicyName>}`]]),
) as Readonly<Record<PolicyName, EvictionPolicy>>;

const MAX_LEVELS = 64;
const MAX_FILTERS = 1000;
const MAX_FILTER_TEXT_BYTES = 2 * 2 ** 20;
const MAX_CAUSE_LENGTH = 300;
/** A timer holds at most 2^31 ms, and fires at once beyond that. */
const MAX_LOCK_TIMEOUT_MS = 24 * 86_400_000;

/** Fills in the contract's defaults, or gives every reason to refuse `config`, each starting with its field. */
export function checkCacheConfig(
  config: CacheConfig,
  schema: Schema,
): { settings: CacheSettings } | { reasons: string[] } {
  const reasons: string[] = [];
  const fields = new Fields("", reasons);
  const settings: CacheSettings = {
    levels: fields
      .read("levels", config.levels, checkLevelList, [])
      .map((level, index) =>
        checkLevel(level, config.levels.slice(0, index), schema, new Fields(`levels[${index}].`, reasons)),
      ),
    lockTimeoutMs: fields.read("lock_timeout", config.lockTimeout, parseLockTimeout, 3000),
    maxMapSize: fields.read<string, Size>("max_map_size", config.maxMapSize, parseSize, { share: 0.1 }),
  };
  return reasons.length > 0 ? { reasons } : { settings };
}

/** Reads one message's fields and carries on past a fault, so that one answer can list them all. */
class Fields {
  constructor(
    private readonly prefix: string,
    private readonly reasons: string[],
  ) {}

  /** An unset field gives `fallback`. So does a faulty one, which also adds a reason. */
  read<Given, Value>(field: string, given: Given, parse: (given: Given) => Value, fallback: Value): Value {
    if (given === "" || given === 0) return fallback;
    try {
      return parse(given);
    } catch (error) {
      if (!(error instanceof ConfigError || error instanceof LdapError)) throw error;
      this.refuse(field, error.message);
      return fallback;
    }
  }

  refuse(field: string, cause: string): void {
    const shown = cause.length > MAX_CAUSE_LENGTH ? `${cause.slice(0, MAX_CAUSE_LENGTH)}...` : cause;
    this.reasons.push(`${this.prefix}${field}: ${printable(shown)}`);
  }
}

/** These limits bound the time a check takes, and the number of reasons. */
function checkLevelList(levels: LevelConfig[]): LevelConfig[] {
  if (levels.length === 0) throw new ConfigError("needs at least one level; to cache nothing, use a null level");
  if (levels.length > MAX_LEVELS) throw new ConfigError(`has ${levels.length} levels; the limit is ${MAX_LEVELS}`);
  const lists = levels.flatMap((level) => [level.includeFilters, level.excludeFilters]);
  const filterCount = lists.reduce((sum, list) => sum + list.length, 0);
  if (filterCount > MAX_FILTERS) {
    throw new ConfigError(`has ${filterCount} filters in all; the limit is ${MAX_FILTERS}`);
  }
  const textBytes = lists.flat().reduce((sum, text) => sum + Buffer.byteLength(text), 0);
  if (textBytes > MAX_FILTER_TEXT_BYTES) {
    throw new ConfigError(`has ${textBytes} bytes of filters in all; the limit is 2 MiB`);
  }
  return levels;
}

function checkLevel(level: LevelConfig, earlier: LevelConfig[], schema: Schema, fields: Fields): LevelSettings {
  checkName(level, earlier, fields);
  const type = fields.read("type", level.type, (number) => parseEnum(number, LEVEL_TYPES), "memory");
  const onDisk = type === "disk";
  const policy = fields.read(
    "policy",
    level.policy,
    (number) => parseEnum(number, POLICIES),
    onDisk ? "fifo" : "s3_fifo",
  );
  if (!onDisk && level.persistent) fields.refuse("persistent", "only a disk level keeps entries across restarts");
  if (!onDisk && level.bufferSize !== "") fields.refuse("buffer_size", "only a disk level has a buffer");
  if (level.compact && type !== "memory" && type !== "soft")
    fields.refuse("compact", "only a memory or soft level can be compact");

  const defaultMaxSize: Size = type === "soft" ? { bytes: Infinity } : { share: 0.5 };
  return {
    name: level.name,
    type,
    policy,
    maxEntries: level.maxEntries === 0 ? Infinity : level.maxEntries,
    maxSize: fields.read<string, Size>("max_size", level.maxSize, parseSize, defaultMaxSize),
    ttlMs: fields.read("ttl", level.ttl, parseTtl, Infinity),
    includeFilters: checkFilters("include_filters", level.includeFilters, schema, fields),
    excludeFilters: checkFilters("exclude_filters", level.excludeFilters, schema, fields),
    disabled: level.disabled,
    persistent: level.persistent,
    bufferSize: fields.read<string, Size>("buffer_size", level.bufferSize, parseSize, { bytes: 8 * 2 ** 20 }),
    compact: level.compact,
  };
}

function checkName(level: LevelConfig, earlier: LevelConfig[], fields: Fields): void {
  const first = earlier.findIndex(({ name }) => name === level.name);
  if (level.name === "") {
    fields.refuse("name", "is missing");
  } else if (!isLevelName(level.name)) {
    fields.refuse("name", `${quote(level.name)} is not 1 to 63 lower-case letters, digits and hyphens`);
  } else if (first >= 0) {
    fields.refuse("name", `${quote(level.name)} is already the name of levels[${first}]`);
  }
}

function checkFilters(field: string, texts: string[], schema: Schema, fields: Fields): Filter[] {
  return texts.flatMap((text, index) => {
    const item = `${field}[${index}]`;
    if (text === "") fields.refuse(item, "is empty");
    return fields.read(item, text, () => [parseFilter(text, schema)], []);
  });
}

function parseFilter(text: string, schema: Schema): Filter {
  // Decoders leave U+FFFD for bytes that were not UTF-8. Such a filter would quietly match nothing.
  if (!text.isWellFormed() || text.includes("\ufffd")) {
    throw new ConfigError("holds a damaged character; write it as UTF-8, and other bytes as escapes such as \\e9");
  }
  return compileFilter(text, schema);
}

function parseTtl(text: string): number {
  const ttlMs = parseDuration(text);
  if (ttlMs === 0) throw new ConfigError("is zero; leave it out for entries that do not expire");
  return ttlMs;
}

function parseLockTimeout(text: string): number {
  const timeoutMs = parseDuration(text);
  if (timeoutMs > MAX_LOCK_TIMEOUT_MS) throw new ConfigError(`${quote(text)} is above the limit of 24d`);
  return timeoutMs;
}

function parseEnum<Name extends string>(number: number, numbers: Readonly<Record<Name, number>>): Name {
  const name = nameOf(number, numbers);
  if (name === undefined)
    throw new ConfigError(`${number} is unknown; this version has ${Object.keys(numbers).join(", ")}`);
  return name;
}

/** The file's word for a value of `LEVEL_TYPES` or `POLICIES`. */
export function nameOf<Name extends string>(number: number, numbers: Readonly<Record<Name, number>>): Name | undefined {
  return (Object.keys(numbers) as Name[]).find((name) => numbers[name] === number);
}
