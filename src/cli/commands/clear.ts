import type { DitcacheClient } from "../../client/index.js";
import { CommandError, EXIT } from "../exit-status.js";
import { counted, print } from "./output.js";
import { type ConnectionFlags, withClient } from "./with-client.js";

export interface ClearFlags extends ConnectionFlags {
  entry?: string;
  backend?: string;
  all?: boolean;
}

export async function clear(base: string | undefined, flags: ClearFlags): Promise<void> {
  if ([base, flags.entry, flags.backend, flags.all].filter((given) => given !== undefined).length !== 1)
    throw new CommandError(EXIT.badInput, "give exactly one of a base DN, --entry, --backend and --all");
  // An empty DN would clear everything, and most likely comes from a shell variable that is not set.
  if (base?.trim() === "")
    throw new CommandError(EXIT.badInput, "the base DN is empty; to clear everything, pass --all");
  await withClient(flags, "data", async (client) => print(`removed ${counted(await remove(client, base, flags))}\n`));
}

async function remove(
  client: DitcacheClient,
  base: string | undefined,
  { entry, backend }: ClearFlags,
): Promise<number> {
  if (base !== undefined) return client.clearSubtree(base);
  if (entry !== undefined) return Number(await client.removeEntry(entry));
  return backend === undefined ? client.clear() : client.clearBackend(backend);
}
