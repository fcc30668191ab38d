import { once } from "node:events";
import type { Logger } from "pino";
import { Backends } from "../cache/backends.js";
import { EntryCache } from "../cache/entry-cache.js";
import { LevelLifecycle } from "../cache/levels/level-lifecycle.js";
import { MemoryGuard } from "../cache/levels/memory-guard.js";
import { Locks } from "../cache/locks/locks.js";
import { Watchers } from "../cache/watchers.js";
import { formatAddress } from "../config/address.js";
import { ConfigError } from "../config/config-error.js";
import type { ConfigWatcher } from "../config/config-watcher.js";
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
import { coreMetrics } from "../telemetry/core-metrics.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { GrpcServer } from "../transports/grpc/server.js";
import { ProbeServer } from "../transports/http/probe-server.js";
import type { Transport, TransportDeps } from "../transports/transport.js";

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

/** The one place that wires the parts together. */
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

    const probes = new ProbeServer();
    probes.add("/metrics", telemetry.serveMetrics);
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

  /** Creates the parts and opens nothing. The code of an optional part is loaded only if it is configured. */
  private async createParts(): Promise<Parts> {
    const { options, log } = this;
    const { schema, memoryLimitBytes, dataDir, configSource, cacheConfig, cacheSettings } = options;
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
    const dataDirectory =
      dataDir === undefined
        ? undefined
        : new (await import("../cache/stores/disk/data-directory.js")).DataDirectory(dataDir);
    const lifecycle = new LevelLifecycle(cache, parts.backends, { ...deps, dataDirectory });
    const config = new LiveConfig(cacheConfig, cacheSettings, { ...parts, lifecycle });
    // A scheduler of its own, or under overload it would wait behind the very work that it makes room for.
    const guard = new MemoryGuard(cache.levels, { ...deps, scheduler: new SliceScheduler() });
    parts.maps.hasRoom = (): boolean => guard.hasRoom;
    cache.listeners.push((change) => parts.watchers.hear(change));
    const shared =
      options.shared && new (await import("../sources/shared/shared-tier.js")).SharedTier(options.shared, parts);
    const upstream =
      options.upstream &&
      new (await import("../sources/directory/upstream.js")).Upstream(options.upstream, { ...parts, shared });
    const core = {
      ...parts,
      config,
      guard,
      shared,
      upstream,
      identity: options.identity,
      ldapReaders: options.ldap.readers,
    };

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
