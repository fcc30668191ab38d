import { stringify } from "yaml";
import type { AdminClient } from "../../client/index.js";
import { LEVEL_TYPES, nameOf, POLICIES } from "../../config/cache-config.js";
import { faultOfReason, readCacheSection } from "../../config/config-file.js";
import type { CacheConfig } from "../../gen/ditcache/v1/cache_admin.js";
import { hexEscape } from "../../ldap/hex-escape.js";
import { counted, INVISIBLE_CHARACTERS, jsonLine, print } from "./output.js";
import { type ConnectionFlags, withClient } from "./with-client.js";

export interface ConfigFlags extends ConnectionFlags {
  json?: boolean;
  etag?: string;
}

export function getConfig(flags: ConfigFlags): Promise<void> {
  return withClient(flags, "admin", async ({ admin }) => {
    const { config, etag } = await admin.getConfig();
    const cache = config && sectionOf(config);
    const yaml = stringify({ cache }, (_, value) => (typeof value === "string" ? escapeInvisible(value) : value), {
      lineWidth: 0,
    });
    await print(flags.json ? jsonLine({ cache, etag }) : `# etag: ${etag}\n${yaml}`);
  });
}

export function checkConfig(path: string, flags: ConfigFlags): Promise<void> {
  return withValidatedConfig(path, flags, async () => "the cache section is acceptable");
}

export function applyConfig(path: string, flags: ConfigFlags): Promise<void> {
  return withValidatedConfig(path, flags, async (admin, config) => {
    const { keptCount, droppedCount } = await admin.applyConfig(config, { etag: flags.etag, timeoutMs: Infinity });
    return `applied: kept ${counted(keptCount)}, dropped ${droppedCount.toLocaleString("en")}`;
  });
}

async function withValidatedConfig(
  path: string,
  flags: ConfigFlags,
  act: (admin: AdminClient, config: CacheConfig) => Promise<string>,
): Promise<void> {
  const { file, config } = readCacheSection(path);
  await withClient(flags, "admin", async ({ admin }) => {
    const { reasons } = await admin.validateConfig(config);
    if (reasons.length > 0) throw file.errorFor(reasons.map(faultOfReason));
    await print(`${await act(admin, config)}\n`);
  });
}

/** Converts the message to the form of the configuration file's `cache` section. */
function sectionOf({ levels, ...rest }: CacheConfig): object {
  const named = levels.map((level) => ({
    ...level,
    type: nameOf(level.type, LEVEL_TYPES),
    policy: nameOf(level.policy, POLICIES),
  }));
  return snakeCaseFields({ levels: named.map(snakeCaseFields), ...rest });
}

/** Renames the message's fields to snake case, and leaves out those that are unset. */
function snakeCaseFields(message: object): object {
  const set = Object.entries(message).filter(([, value]) => value && value.length !== 0);
  return Object.fromEntries(set.map(([name, value]) => [name.replace(/[A-Z]/g, "_$&").toLowerCase(), value]));
}

/**
 * Escapes control and invisible characters, which a terminal would act on or hide. Only a filter can contain them, and
 * in a filter the hex escapes mean the same, so the output can still be applied.
 */
function escapeInvisible(text: string): string {
  return text.replace(INVISIBLE_CHARACTERS, (character) => hexEscape(Buffer.from(character)));
}
