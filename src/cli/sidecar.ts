import { once } from "node:events";
import type { Logger } from "pino";
import type { LevelLifecycle } from "../cache/levels/level-lifecycle.js";
import { formatAddress } from "../config/address.js";
import { ConfigError } from "../config/config-error.js";
import type { ConfigWatcher } from "../config/config-watcher.js";
import type { Options } from "../config/options.js";
import { VERSION } from "../runtime/version.js";
import type { Core } from "../service/core.js";
import { Service } from "../service/service.js";
import { TokenAuth } from "../service/token-auth.js";
import { coreMetrics } from "../telemetry/core-metrics.js";
import { StatusMonitor } from "../telemetry/status.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { GrpcServer } from "../transports/grpc/server.js";
import { ProbeServer } from "../transports/http/probe-server.js";
import type { Transport, TransportDeps } from "../transports/transport.js";
import { createCore } from "./core.js";

/** Calls get this long to finish, which leaves time to close the rest within ten seconds. */
const DRAIN_MS = 5000;
const LEAST_USEFUL_LIMIT_BYTES = 192 * 2 ** 20;

/**
 * The protocols that the sidecar serves. Each name is a field of the "ready" log line. One that is not configured gives
 * undefined, and its code is not loaded.
 */
const TRANSPORTS: Record<string, (deps: TransportDeps) => Promise<Transport | undefined>> = {
  grpc: async (deps) => new GrpcServer(deps),
  ldap: async (deps) => {
    if (deps.options.ldap.listen.length === 0) return undefined;
    const { LdapServer } = await import("../transports/ldap/server.js");
    return new LdapServer(deps, await deps.service.loadLdap());
  },
};

interface Parts {
  readonly core: Core;
  readonly lifecycle: LevelLifecycle;
  readonly telemetry: Telemetry;
  readonly transports: ReadonlyMap<string, Transport | undefined>;
}

/** Starts and stops the parts, in order. */
export class Sidecar {
  private watcher: ConfigWatcher | undefined;
  /** Each part that must be closed is added as it opens. They are closed in reverse order. */
  private readonly closers: (() => unknown)[] = [];

  constructor(
    private readonly options: Options,
    private readonly log: Logger,
  ) {}

  async start(signal: AbortSignal): Promise<void> {
    const { options, log, closers } = this;
    const { core, lifecycle, telemetry, transports } = await this.createParts();
    closers.push(() => telemetry.stop());
    await telemetry.startExports(process.env);

    const probes = new ProbeServer(log);
    probes.add("/metrics", telemetry.serveMetrics);
    const monitor = new StatusMonitor(core, telemetry.requests);
    monitor.start();
    closers.push(() => monitor.stop());
    probes.add("/", async (_, response) => {
      const { sendStatusPage } = await import("../transports/http/status-page.js");
      sendStatusPage(response, monitor.read(), probes.isReady);
    });
    const http = formatAddress(await probes.listen(options.httpListen));
    closers.push(() => probes.stop());

    if (options.memoryLimitBytes < LEAST_USEFUL_LIMIT_BYTES)
      log.warn(
        "an empty sidecar takes 70 to 110 MiB, so this memory limit leaves little for the cache and may be passed",
      );
    core.guard.start();
    closers.push(() => lifecycle.close());
    await lifecycle.start(options.cacheSettings.levels, signal);
    // A persistent level can hold a directory's entries even if no directory is configured now.
    const needsBookmark = options.upstream !== undefined || options.dataDir !== undefined;
    const verifiedAt = needsBookmark
      ? await (await import("../sources/directory/bookmark.js")).resumeFromBookmark(core, options.upstream)
      : Infinity;
    const { shared, upstream } = core;
    closers.push(
      () => shared?.stop(),
      () => upstream?.stop(),
    );
    // Before the files, since it may drop all that is held.
    await unlessAborted(shared?.start(), signal);
    if (options.load.length > 0) await (await import("./load-files.js")).loadFiles(core.cache, options, log, signal);
    await unlessAborted(upstream?.start(verifiedAt), signal);

    // Only now, so that no caller sees a half-loaded cache, and no load undoes a caller's change.
    closers.push(() => Promise.all([...transports.values()].map((transport) => transport?.stop(DRAIN_MS))));
    const addresses: Record<string, string[]> = {};
    for (const [name, transport] of transports) addresses[name] = (await transport?.listen()) ?? [];

    this.watcher?.start();
    probes.isReady = true;
    closers.push(() => {
      probes.isReady = false;
      this.watcher?.stop();
    });
    log.info({ ...addresses, http, version: VERSION }, "ready");
  }

  async reload(): Promise<void> {
    if (this.watcher === undefined) this.log.warn("there is no configuration file to read again");
    await this.watcher?.reload();
  }

  async stop(): Promise<void> {
    for (const close of this.closers.toReversed()) await close();
  }

  /** Creates the parts and opens nothing. */
  private async createParts(): Promise<Parts> {
    const { options, log } = this;
    const { memoryLimitBytes, dataDir, configSource, cacheSettings } = options;
    const disk = cacheSettings.levels.find(({ type, disabled }) => type === "disk" && !disabled);
    if (disk !== undefined && dataDir === undefined)
      throw new ConfigError(`the disk level "${disk.name}" needs --data-dir`);

    const { core, lifecycle } = await createCore(options, log);
    const { config, schema, clock, scheduler } = core;
    const deps = { schema, clock, scheduler, log };
    const service = new Service(core, options.auth && new TokenAuth(options.auth, deps));
    const telemetry = new Telemetry(() => coreMetrics(core, service), memoryLimitBytes, log);
    // LevelDB takes its files' modes from the umask alone. Sockets get the mode that the user's umask would give.
    const usualMode = 0o777 & ~process.umask(0o077);
    const transportDeps = { ...deps, service, options, telemetry, socketMode: options.socketMode ?? usualMode };
    const transports = new Map<string, Transport | undefined>();
    for (const [name, create] of Object.entries(TRANSPORTS)) transports.set(name, await create(transportDeps));
    this.watcher =
      configSource && new (await import("../config/config-watcher.js")).ConfigWatcher(configSource, config, clock, log);
    return { core, lifecycle, telemetry, transports };
  }
}

async function unlessAborted(work: Promise<void> | undefined, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  await Promise.race([work, once(signal, "abort")]);
  signal.throwIfAborted();
}
