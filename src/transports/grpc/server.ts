import { chmod } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { logVerbosity, Server, type ServerCredentials, setLogger, setLogVerbosity } from "@grpc/grpc-js";
import { isLocal } from "../../config/access.js";
import { type Address, formatAddress } from "../../config/address.js";
import { CacheAdminService } from "../../gen/ditcache/v1/cache_admin.js";
import { DitMapService } from "../../gen/ditcache/v1/dit_map.js";
import { EntryCacheService } from "../../gen/ditcache/v1/entry_cache.js";
import { IdentityService } from "../../gen/ditcache/v1/identity.js";
import { SerialQueue } from "../../runtime/async/serial-queue.js";
import { ListenError, removeDeadSocket } from "../../runtime/listening.js";
import { MAX_REQUEST_BYTES } from "../../wire/limits.js";
import type { Transport, TransportDeps } from "../transport.js";
import { authInterceptor } from "./auth-interceptor.js";
import { Connections } from "./connections.js";
import { Dispatcher } from "./dispatcher.js";
import { Health } from "./health.js";
import { checkInternals } from "./internals/check-internals.js";
import { http2ServersOf } from "./internals/server-internals.js";
import { streamMapGcWorkaround } from "./internals/stream-map-gc-workaround.js";
import { MeteredCall } from "./metered-call.js";
import { addReflection } from "./reflection.js";
import { cacheAdminMethods } from "./services/cache-admin.js";
import { ditMapMethods } from "./services/dit-map.js";
import { entryCacheMethods } from "./services/entry-cache.js";
import { identityMethods } from "./services/identity.js";
import { serverCredentials } from "./tls.js";

const SERVICE_NAMES = [
  "",
  "ditcache.v1.EntryCache",
  "ditcache.v1.DitMap",
  "ditcache.v1.CacheAdmin",
  "ditcache.v1.Identity",
];
const MAX_STREAMS_PER_CONNECTION = 1024;

/** The gRPC transport: the API's services, with health and reflection. */
export class GrpcServer implements Transport {
  private readonly server: Server;
  private readonly credentials: ServerCredentials;
  private readonly connections: Connections;
  private readonly dispatcher: Dispatcher;
  private readonly health = new Health(SERVICE_NAMES);

  constructor(private readonly deps: TransportDeps) {
    const { service, options, telemetry, clock, scheduler, log } = deps;
    const { admission, auth } = service;
    this.credentials = serverCredentials(options.tls, deps);
    this.connections = new Connections(admission.connections);
    const metering = { admission, connections: this.connections, decompressions: new SerialQueue(), clock };
    this.server = new Server({
      "grpc.max_receive_message_length": MAX_REQUEST_BYTES,
      "grpc.max_concurrent_streams": MAX_STREAMS_PER_CONNECTION,
      "grpc.enable_channelz": 0,
      interceptors: [
        streamMapGcWorkaround,
        (method, call): MeteredCall => new MeteredCall(call, metering, method),
        ...(auth ? [authInterceptor(auth, log)] : []),
      ],
    });
    this.dispatcher = new Dispatcher(this.server, scheduler, log, telemetry.watcherFor);
    // Left alone, grpc-js writes lines of its own between ours.
    setLogger({ error: (...parts: unknown[]): void => log.debug(parts.join(" ")) });
    setLogVerbosity(logVerbosity.ERROR);
  }

  async listen(): Promise<string[]> {
    const { service, options, log } = this.deps;
    await checkInternals();
    this.dispatcher.add(EntryCacheService, entryCacheMethods(this.deps));
    this.dispatcher.add(DitMapService, ditMapMethods(this.deps));
    this.dispatcher.add(CacheAdminService, cacheAdminMethods(service.admin));
    this.dispatcher.add(IdentityService, identityMethods(this.deps));
    this.health.addToServer(this.server);
    addReflection(this.server, log);

    const bound: string[] = [];
    for (const address of options.listen) bound.push(formatAddress(await this.bind(address)));
    if (options.tls === undefined && !options.listen.every(isLocal))
      log.warn("gRPC is served beyond loopback without TLS, so entries and passwords travel in the clear");
    return bound;
  }

  async stop(graceMs: number): Promise<void> {
    this.health.stopServing();
    const drained = new Promise((resolve) => this.server.tryShutdown(resolve));
    this.dispatcher.endOpenEndedCalls();
    await Promise.race([drained, sleep(graceMs, undefined, { ref: false })]);
    this.server.forceShutdown();
  }

  /** Returns the address as bound, with the port that a zero stood for. */
  private async bind(address: Address): Promise<Address> {
    if ("path" in address) await removeDeadSocket(address.path);
    const name = formatAddress(address);
    const port = await new Promise<number>((resolve, reject) => {
      this.server.bindAsync(name, this.credentials, (error, bound) =>
        error ? reject(new ListenError(name, error)) : resolve(bound),
      );
    });
    for (const listener of http2ServersOf(this.server)) this.connections.watch(listener);
    if ("path" in address) await chmod(address.path, this.deps.socketMode);
    return "path" in address ? address : { ...address, port };
  }
}
