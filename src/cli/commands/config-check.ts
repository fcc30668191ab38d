import { readCacheSection } from "../../config/config-file.js";
import { CommandError, EXIT } from "../exit-status.js";
import { lacksDataDir, readCheckedOptions } from "./checked-options.js";
import { withValidatedConfig } from "./config.js";
import { print, warn } from "./output.js";
import type { ConnectionFlags } from "./with-client.js";

export interface CheckFlags extends ConnectionFlags {
  offline?: boolean;
  allowInsecure?: boolean;
  cacheSection?: boolean;
}

/** It contacts neither directory nor Redis. */
export async function checkConfig(path: string, flags: CheckFlags): Promise<void> {
  if (flags.cacheSection)
    return withValidatedConfig(readCacheSection(path), flags, () => print("the cache section is acceptable\n"));

  const options = await readCheckedOptions(path, flags);
  const section = readCacheSection(path);
  if (section.config !== undefined && !flags.offline) {
    const report = (): Promise<void> => print("the file is valid, and the cache section is acceptable\n");
    return withValidatedConfig(section, flags, report).catch(suggestOffline);
  }
  if (lacksDataDir(options)) warn("the file has a disk level and no data_dir, so serve will need --data-dir");
  await print("the file is valid\n");
}

function suggestOffline(error: unknown): never {
  if (!(error instanceof CommandError) || error.status !== EXIT.failure) throw error;
  throw new CommandError(error.status, `${error.message}; to check the file without a sidecar, pass --offline`);
}
