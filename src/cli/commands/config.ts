import { stringify } from "yaml";
import type { AdminClient } from "../../client/index.js";
import { LEVEL_TYPES, nameOf, POLICIES } from "../../config/cache-config.js";
import { type CacheSection, faultOfReason, readCacheSection } from "../../config/config-file.js";
import { printable } from "../../config/quote.js";
import type { CacheConfig } from "../../gen/ditcache/v1/cache_admin.js";
import { hexEscape } from "../../ldap/hex-escape.js";
import { counted, INVISIBLE_CHARACTERS, jsonLine, print, warn } from "./output.js";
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

export function applyConfig(path: string, flags: ConfigFlags): Promise<void> {
  const section = readCacheSection(path);
  return withValidatedConfig(section, flags, async (admin, config) => {
    const { keptCount, droppedCount } = await admin.applyConfig(config, { etag: flags.etag, timeoutMs: Infinity });
    await print(`applied: kept ${counted(keptCount)}, dropped ${droppedCount.toLocaleString("en")}\n`);
    if (section.otherKeys.length > 0)
      warn(
        `only the cache section was applied; a change to ${printable(section.otherKeys.join(", "))} needs a restart`,
      );
  });
}

/** Acts only if the sidecar finds the section acceptable. */
export async function withValidatedConfig(
  { file, config }: CacheSection,
  flags: ConnectionFlags,
  act: (admin: AdminClient, config: CacheConfig) => Promise<void>,
): Promise<void> {
  // Taking this for the default section would replace the running levels because of a mistyped key or file name.
  if (config === undefined)
    throw file.errorFor([{ path: [], cause: "has no cache section, and any other change needs a restart" }]);
  await withClient(flags, "admin", async ({ admin }) => {
    const { reasons } = await admin.validateConfig(config);
    if (reasons.length > 0) throw file.errorFor(reasons.map(faultOfReason));
    await act(admin, config);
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
