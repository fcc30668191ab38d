import { once } from "node:events";
import type { Logger } from "pino";
import { Backends } from "../cache/backends.js";
import { EntryCache } from "../cache/entry-cache.js";
import { LevelLifecycle } from "../cache/levels/level-lifecycle.js";
import { MemoryGuard } from "../cache/levels/memory-guard.js";
import { Locks } from "../cache/locks/locks.js";
import { DataDirectory } from "../cache/stores/disk/data-directory.js";
import { Watchers } from "../cache/watchers.js";
import { formatAddress } from "../config/address.js";
import { ConfigError } from "../config/config-error.js";
import { ConfigWatcher } from "../config/config-watcher.js";
import { LiveConfig } from "../config/live-config.js";
import type { Options } from "../config/options.js";
import { NamedMaps } from "../maps/named-maps.js";
import { SliceScheduler } from "../runtime/async/slice-scheduler.js";
import { systemClock as clock } from "../runtime/clock.js";
import { processGauge as gauge } from "../runtime/memory/memory-gauge.js";
import { VERSION } from "../runtime/version.js";
import type { Core } from "../service/core.js";
import { Service } from "../service/service.js";
import { TokenAuth } from "../service/token-auth.js";
import { resumeFromBookmark } from "../sources/directory/bookmark.js";
import { Upstream } from "../sources/directory/upstream.js";
import { SharedTier } from "../sources/shared/shared-tier.js";
import { coreMetrics } from "../telemetry/core-metrics.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { GrpcServer } from "../transports/grpc/server.js";
import { ProbeServer } from "../transports/http/probe-server.js";
import { LdapServer } from "../transports/ldap/server.js";
import type { Transport, TransportDeps } from "../transports/transport.js";
import { loadFiles } from "./load-files.js";

/** Calls get this long to finish, which leaves time to close the rest within ten seconds. */
const DRAIN_MS = 5000;
const LEAST_USEFUL_LIMIT_BYTES = 192 * 2 ** 20;

/** The protocols that the sidecar serves. Each name is a field of the "ready" log line. */
const TRANSPORTS: Record<string, new (deps: TransportDeps) => Transport> = {
  grpc: GrpcServer,
  ldap: LdapServer,
};

/** The one place that wires the parts together. */
export class Sidecar {
  private readonly core: Core;
  private readonly telemetry: Telemetry;
  private readonly transports: (readonly [string, Transport])[];
  private readonly lifecycle: LevelLifecycle;
  private readonly watcher: ConfigWatcher | undefined;
  /** Each part that must be closed is added as it opens. They are closed in reverse order. */
  private readonly closers: (() => unknown)[] = [];

  constructor(
    private readonly options: Options,
    private readonly log: Logger,
  ) {
    const { schema, memoryLimitBytes, dataDir, configFile, cacheConfig, cacheSettings } = options;
    const disk = cacheSettings.levels.find(({ type, disabled }) => type === "disk" && !disabled);
    if (disk !== undefined && dataDir === undefined)
      throw new ConfigError(`the disk level "${disk.name}" needs --data-dir`);

    const scheduler = new SliceScheduler();
    const deps = { schema, memoryLimitBytes, clock, gauge, scheduler, log };
    const cache = new EntryCache(clock, scheduler);
    const parts = {
      ...deps,
      cache,
      backends: new Backends(cache),
      watchers: new Watchers(),
      locks: new Locks(clock),
      maps: new NamedMaps(schema, scheduler),
    };
    const dataDirectory = dataDir === undefined ? undefined : new DataDirectory(dataDir);
    this.lifecycle = new LevelLifecycle(cache, parts.backends, { ...deps, dataDirectory });
    const config = new LiveConfig(cacheConfig, cacheSettings, { ...parts, lifecycle: this.lifecycle });
    // A scheduler of its own, or under overload it would wait behind the very work that it makes room for.
    const guard = new MemoryGuard(cache.levels, { ...deps, scheduler: new SliceScheduler() });
    parts.maps.hasRoom = (): boolean => guard.hasRoom;
    cache.listeners.push((change) => parts.watchers.hear(change));
    const shared = options.shared && new SharedTier(options.shared, parts);
    const upstream = options.upstream && new Upstream(options.upstream, { ...parts, shared });
    this.core = {
      ...parts,
      config,
      guard,
      shared,
      upstream,
      identity: options.identity,
      ldapReaders: options.ldap.readers,
    };

    const service = new Service(this.core, options.auth && new TokenAuth(options.auth, deps));
    const telemetry = new Telemetry(() => coreMetrics(this.core, service), memoryLimitBytes, log);
    // LevelDB takes its files' modes from the umask alone. Sockets get the mode that the user's umask would give.
    const usualMode = 0o777 & ~process.umask(0o077);
    const transportDeps = { ...deps, service, options, telemetry, socketMode: options.socketMode ?? usualMode };
    this.telemetry = telemetry;
    this.transports = Object.entries(TRANSPORTS).map(([name, Server]) => [name, new Server(transportDeps)]);
    this.watcher = configFile === undefined ? undefined : new ConfigWatcher(configFile, config, clock, log);
  }

  async start(signal: AbortSignal): Promise<void> {
    const { options, core, telemetry, log, lifecycle, closers } = this;
    closers.push(() => telemetry.stop());
    await telemetry.startExports(process.env);

    const probes = new ProbeServer();
    probes.add("/metrics", telemetry.serveMetrics);
    const http = formatAddress(await probes.listen(options.httpListen));
    closers.push(() => probes.stop());

    if (options.memoryLimitBytes < LEAST_USEFUL_LIMIT_BYTES)
      log.warn("Node.js alone takes about 100 MiB, so this memory limit leaves little for the cache and may be passed");
    core.guard.start();
    closers.push(() => lifecycle.close());
    await lifecycle.start(options.cacheSettings.levels, signal);
    const verifiedAt = await resumeFromBookmark(core, options.upstream);
    const { shared, upstream } = core;
    closers.push(
      () => shared?.stop(),
      () => upstream?.stop(),
    );
    // Before the files, since it may drop all that is held.
    await unlessAborted(shared?.start(), signal);
    await loadFiles(core.cache, options, log, signal);
    await unlessAborted(upstream?.start(verifiedAt), signal);

    // Only now, so that no caller sees a half-loaded cache, and no load undoes a caller's change.
    closers.push(() => Promise.all(this.transports.map(([, transport]) => transport.stop(DRAIN_MS))));
    const addresses: Record<string, string[]> = {};
    for (const [name, transport] of this.transports) addresses[name] = await transport.listen();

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
}

async function unlessAborted(work: Promise<void> | undefined, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  await Promise.race([work, once(signal, "abort")]);
  signal.throwIfAborted();
}
