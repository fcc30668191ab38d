import { accessSync, constants } from "node:fs";
import { readCacheSection } from "../../config/config-file.js";
import { type Options, readOptions, type ServeFlags } from "../../config/options.js";
import { quote } from "../../config/quote.js";
import type { Fault } from "../../config/yaml-file.js";
import { readTokens } from "../../runtime/files/secret-file.js";
import { causeOf } from "../../runtime/system-cause.js";
import { readContext } from "../../transports/tls-context.js";

/** Reads a file and the files that it names as `serve` would here, with the same environment variables. */
export async function readCheckedOptions(
  path: string,
  { allowInsecure, dataDir }: Pick<ServeFlags, "allowInsecure" | "dataDir">,
): Promise<Options> {
  const options = await readOptions({ config: path, allowInsecure, dataDir }, process.env);
  const faults = faultsOfNamedFiles(options);
  if (faults.length > 0) throw readCacheSection(path).file.errorFor(faults);
  return options;
}

export function lacksDataDir({ cacheSettings, dataDir }: Options): boolean {
  return dataDir === undefined && cacheSettings.levels.some(({ type, disabled }) => type === "disk" && !disabled);
}

/** The files whose contents can end a start. */
function faultsOfNamedFiles({ auth, tls, load }: Options): Fault[] {
  return [
    ...faultOf(["auth", "read_token_file"], auth?.readTokenFile, readTokens),
    ...faultOf(["auth", "token_file"], auth?.tokenFile, readTokens),
    ...faultOf(["auth", "admin_token_file"], auth?.adminTokenFile, readTokens),
    ...faultOf(["tls"], tls, readContext),
    ...load.flatMap((file, i) => faultOf(["load", i], file, checkReadable)),
  ];
}

function faultOf<Given>(path: Fault["path"], given: Given | undefined, read: (given: Given) => unknown): Fault[] {
  try {
    if (given !== undefined) read(given);
    return [];
  } catch (error) {
    return [{ path, cause: (error as Error).message }];
  }
}

/** An LDIF file may be far too large to read for a check. */
function checkReadable(path: string): void {
  try {
    accessSync(path, constants.R_OK);
  } catch (error) {
    throw new Error(`${quote(path)}: ${causeOf(error)}`);
  }
}
