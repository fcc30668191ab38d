import { dirname } from "node:path";
import { z } from "zod";
import type { CacheSettings } from "../cache/settings.js";
import type { CacheConfig } from "../gen/ditcache/v1/cache_admin.js";
import { checkCacheConfig } from "./cache-config.js";
import { cacheShape, type FileContent, fileShape } from "./file-shape.js";
import { type Fault, YamlFile } from "./yaml-file.js";

/** A checked configuration file. What it does not set is undefined, apart from the cache's defaults. */
export interface ConfigFile extends FileContent {
  cacheSettings: CacheSettings;
}

/** Throws a `ConfigError` that names the file, the line, the key and the cause. */
export function readConfigFile(path: string): ConfigFile {
  return check(YamlFile.read(path), dirname(path));
}

export interface CacheSection {
  readonly file: YamlFile;
  /** Undefined if the file has no such section. */
  readonly config: CacheConfig | undefined;
  readonly otherKeys: string[];
}

/** Checks only the `cache` section, since the others name files that may exist only where the sidecar runs. */
export function readCacheSection(path: string): CacheSection {
  const file = YamlFile.read(path);
  const shape = z.looseObject({ cache: cacheShape.nullish() }, { error: "has no cache section" });
  const shaped = shape.safeParse(file.content());
  if (!shaped.success) throw file.errorFor(shaped.error.issues.map(faultOfIssue));
  const { cache, ...others } = shaped.data;
  return { file, config: cache ?? undefined, otherKeys: Object.keys(others) };
}

function check(file: YamlFile, directory: string): ConfigFile {
  const shaped = fileShape(directory).safeParse(file.content());
  if (!shaped.success) throw file.errorFor(shaped.error.issues.map(faultOfIssue));
  const checked = checkCacheConfig(shaped.data.cacheConfig, shaped.data.schema);
  if ("reasons" in checked) throw file.errorFor(checked.reasons.map(faultOfReason));
  return { ...shaped.data, cacheSettings: checked.settings };
}

function faultOfIssue({ path, message }: z.core.$ZodIssue): Fault {
  return { path: path.filter((step) => typeof step !== "symbol"), cause: message };
}

/** Parses a reason from `checkCacheConfig`, which has the form "levels[1].max_size: cause". */
export function faultOfReason(reason: string): Fault {
  const fieldEnd = reason.indexOf(": ");
  const steps = reason.slice(0, fieldEnd).match(/\w+/g) ?? [];
  return {
    path: ["cache", ...steps.map((step) => (/^\d/.test(step) ? Number(step) : step))],
    cause: reason.slice(fieldEnd + 2),
  };
}
