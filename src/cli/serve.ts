import { setTimeout as sleep } from "node:timers/promises";
import { readOptions, type ServeFlags } from "../config/options.js";
import { createLog } from "../telemetry/log.js";
import { Sidecar } from "./sidecar.js";

/** A store that is cut off while closing is as safe as after `kill -9`. */
const STOP_MS = 9000;

/** Runs the sidecar until SIGTERM or SIGINT. */
export async function serve(flags: ServeFlags): Promise<void> {
  const stopping = new AbortController();
  const stopRequested = new Promise((resolve) => stopping.signal.addEventListener("abort", resolve));
  for (const name of ["SIGTERM", "SIGINT"]) process.on(name, () => stopping.abort());

  const options = readOptions(flags, process.env);
  const log = createLog(options.logLevel);
  const sidecar = new Sidecar(options, log);
  const started = sidecar.start(stopping.signal);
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
      if (error !== stopping.signal.reason) throw error;
    } finally {
      await sidecar.stop();
    }
  }
  await Promise.race([run(), stopRequested.then(() => sleep(STOP_MS))]);
}
