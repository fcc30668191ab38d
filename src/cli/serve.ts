import { setTimeout as sleep } from "node:timers/promises";
import { readOptions, type ServeFlags } from "../config/options.js";
import { createLog } from "../telemetry/log.js";
import { Sidecar } from "./sidecar.js";

/** How long a shutdown may take. Exiting while a store is still closing is as safe for its data as `kill -9`. */
const STOP_MS = 9000;

/** Runs the sidecar until `stopping` is aborted. */
export async function serve(flags: ServeFlags, stopping: AbortSignal): Promise<void> {
  const stopRequested = new Promise((resolve) => stopping.addEventListener("abort", resolve));
  const options = await readOptions(flags, process.env);
  const log = createLog(options.logLevel);
  const sidecar = new Sidecar(options, log);
  const started = sidecar.start(stopping);
  process.on(
    "SIGHUP",
    () =>
      void started.then(
        () => sidecar.reload(),
        () => {},
      ),
  );

  async function run(): Promise<void> {
    try {
      await started;
      await stopRequested;
      log.info("stopping");
    } catch (error) {
      if (error !== stopping.reason) throw error;
    } finally {
      await sidecar.stop();
    }
  }
  await Promise.race([run(), stopRequested.then(() => sleep(STOP_MS))]);
}
