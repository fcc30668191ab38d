import type { Logger } from "pino";
import { EntryCache } from "../cache/entry-cache.js";
import { bytesOf } from "../cache/settings.js";
import { MemoryStore } from "../cache/stores/memory.js";
import { formatAddress } from "../config/address.js";
import { type Options, readOptions, type ServeFlags } from "../config/options.js";
import { GrpcServer } from "../grpc/server.js";
import { ProbeServer } from "../http/probe-server.js";
import { NamedMaps } from "../maps/named-maps.js";
import { systemClock } from "../runtime/clock.js";
import { Pacer } from "../runtime/pacer.js";
import { VERSION } from "../runtime/version.js";
import { createLog } from "../telemetry/log.js";
import { loadFiles } from "./load-files.js";

/** Calls get this long to finish, which leaves time to close the rest within ten seconds. */
const DRAIN_MS = 5000;

/** Runs the sidecar until SIGTERM or SIGINT. */
export async function serve(flags: ServeFlags): Promise<void> {
  const stopping = new AbortController();
  const stopped = new Promise((resolve) => stopping.signal.addEventListener("abort", resolve));
  for (const name of ["SIGTERM", "SIGINT"]) process.on(name, () => stopping.abort());

  const options = readOptions(flags, process.env);
  const log = createLog(options.logLevel);
  const closers: Closer[] = [];
  try {
    await start(options, log, closers, stopping.signal);
    await stopped;
    log.info("stopping");
  } catch (error) {
    if (error !== stopping.signal.reason) throw error;
  } finally {
    for (const close of closers.reverse()) await close();
  }
}

type Closer = () => unknown;

/** The one place that wires the parts together. Each part that must be closed says so as it opens. */
async function start(options: Options, log: Logger, closers: Closer[], signal: AbortSignal): Promise<void> {
  const { schema, cacheSettings, memoryLimitBytes } = options;
  const pacer = new Pacer();
  const cache = new EntryCache(systemClock, pacer);
  const maps = new NamedMaps(schema, pacer);
  const store = new MemoryStore();
  cache.levels.stores = [store];
  cache.levels.switchTo(
    cacheSettings.levels.map((settings) => ({
      settings,
      store,
      maxBytes: bytesOf(settings.maxSize, memoryLimitBytes),
    })),
  );
  maps.budgetBytes = bytesOf(cacheSettings.maxMapSize, memoryLimitBytes);

  const probes = new ProbeServer();
  const http = formatAddress(await probes.listen(options.httpListen));
  closers.push(() => probes.stop());

  await loadFiles(cache, options, log, signal);

  // Only now, so that no caller sees a half-loaded cache, and no load undoes a caller's change.
  const server = new GrpcServer({ cache, maps, schema, pacer, log }, () => () => () => {});
  closers.push(() => server.stop(DRAIN_MS));
  const grpc: string[] = [];
  for (const address of options.listen) grpc.push(formatAddress(await server.listen(address)));

  probes.isReady = true;
  closers.push(() => (probes.isReady = false));
  log.info({ grpc, http, version: VERSION }, "ready");
}
