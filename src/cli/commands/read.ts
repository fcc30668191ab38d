import { ChangeType, type SearchOptions } from "../../client/index.js";
import { printable, quote } from "../../config/quote.js";
import { writeLdif } from "../../ldap/ldif/write-ldif.js";
import { CommandError, EXIT } from "../exit-status.js";
import { counted, entryJson, jsonLine, print, STALE_WARNING, warn } from "./output.js";
import { type ConnectionFlags, withClient } from "./with-client.js";

export interface ReadFlags extends ConnectionFlags {
  json?: boolean;
  cacheOnly?: boolean;
}

export interface SearchFlags extends ReadFlags, Pick<SearchOptions, "scope" | "sizeLimit"> {
  base?: string;
  arg?: string[];
}

const CHANGE_NAMES = new Map(
  Object.entries(ChangeType).map(([name, type]) => [type, name.replace("CHANGE_TYPE_", "")]),
);

export function get(dn: string, attributes: string[], flags: ReadFlags): Promise<void> {
  return withClient(flags, "data", async (client) => {
    const { cached, absent, stale } = await client.lookUp(dn, { attributes, cacheOnly: flags.cacheOnly });
    if (stale || cached?.stale) warn(STALE_WARNING);
    if (cached?.entry === undefined)
      throw new CommandError(EXIT.notFound, `${quote(dn)} is not ${absent ? "in the directory" : "cached"}`);
    await print(flags.json ? jsonLine(entryJson(cached.entry)) : writeLdif(cached.entry));
  });
}

export function search(filter: string | undefined, attributes: string[], flags: SearchFlags): Promise<void> {
  return withClient(flags, "data", async (client) => {
    const { base, scope, sizeLimit, cacheOnly, arg: filterArguments, json } = flags;
    // The cache may also hold entries outside the directory, so a search of it alone starts at the root.
    const useDirectoryBase = base === undefined && !cacheOnly;
    const options = { filter, filterArguments, attributes, scope, sizeLimit, cacheOnly, useDirectoryBase };
    const results = client.search(base ?? "", options);
    let count = 0;
    for await (const entry of results) {
      await print(json ? jsonLine(entryJson(entry)) : writeLdif(entry));
      count++;
    }
    if (results.stale) warn(STALE_WARNING);
    if (results.noSuchBase) warn(`the directory has no entry at ${base === undefined ? "base_dn" : quote(base)}`);
    if (results.missedDirectoryBaseDn !== "" && !cacheOnly) {
      const wanted = `a base at or below ${quote(results.missedDirectoryBaseDn)}`;
      warn(`only the cache was searched; to ask the directory, leave out --base or give ${wanted}`);
    }
    if (!json)
      await print(
        `# ${counted(count)}${results.complete || results.noSuchBase ? "" : "; a directory may have more"}\n`,
      );
  });
}

export function watch(base: string | undefined, flags: ReadFlags): Promise<void> {
  return withClient(flags, "data", async (client) => {
    for await (const change of client.watch(base ?? "")) {
      const type = CHANGE_NAMES.get(change.type);
      await print(flags.json ? jsonLine({ type, dn: change.dn }) : `${`${type} ${printable(change.dn)}`.trimEnd()}\n`);
    }
  });
}
