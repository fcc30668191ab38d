import { accessSync, constants } from "node:fs";
import { readCacheSection } from "../../config/config-file.js";
import { type Options, readOptions } from "../../config/options.js";
import { quote } from "../../config/quote.js";
import type { Fault } from "../../config/yaml-file.js";
import { readTokens } from "../../runtime/files/secret-file.js";
import { causeOf } from "../../runtime/system-cause.js";
import { readContext } from "../../transports/tls-context.js";
import { CommandError, EXIT } from "../exit-status.js";
import { withValidatedConfig } from "./config.js";
import { print, warn } from "./output.js";
import type { ConnectionFlags } from "./with-client.js";

export interface CheckFlags extends ConnectionFlags {
  offline?: boolean;
  allowInsecure?: boolean;
  cacheSection?: boolean;
}

/** Checks a file as `serve` would here, with the same environment variables. It contacts neither directory nor Redis. */
export async function checkConfig(path: string, flags: CheckFlags): Promise<void> {
  if (flags.cacheSection)
    return withValidatedConfig(readCacheSection(path), flags, () => print("the cache section is acceptable\n"));

  const options = await readOptions({ config: path, ...(flags.allowInsecure && { allowInsecure: true }) }, process.env);
  const section = readCacheSection(path);
  const faults = faultsOfNamedFiles(options);
  if (faults.length > 0) throw section.file.errorFor(faults);

  if (section.config !== undefined && !flags.offline) {
    const report = (): Promise<void> => print("the file is valid, and the cache section is acceptable\n");
    return withValidatedConfig(section, flags, report).catch(suggestOffline);
  }
  const hasDiskLevel = options.cacheSettings.levels.some(({ type, disabled }) => type === "disk" && !disabled);
  if (hasDiskLevel && options.dataDir === undefined)
    warn("the file has a disk level and no data_dir, so serve will need --data-dir");
  await print("the file is valid\n");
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

function suggestOffline(error: unknown): never {
  if (!(error instanceof CommandError) || error.status !== EXIT.failure) throw error;
  throw new CommandError(error.status, `${error.message}; to check the file without a sidecar, pass --offline`);
}
