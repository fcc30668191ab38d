import { chmod } from "node:fs/promises";
import type { Http2Server } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { logVerbosity, Server, type ServerCredentials, setLogger, setLogVerbosity } from "@grpc/grpc-js";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation } from "grpc-health-check";
import { type Address, formatAddress } from "../../config/address.js";
import { fileDescriptors } from "../../gen/descriptors.js";
import { CacheAdminService } from "../../gen/ditcache/v1/cache_admin.js";
import { DitMapService } from "../../gen/ditcache/v1/dit_map.js";
import { EntryCacheService } from "../../gen/ditcache/v1/entry_cache.js";
import { ListenError, removeDeadSocket } from "../../runtime/listening.js";
import type { CallWatcher, WatchedMethod } from "../../telemetry/call-watcher.js";
import { MAX_REQUEST_BYTES } from "../../wire/limits.js";
import type { Core } from "./core.js";
import { Dispatcher } from "./dispatcher.js";
import { streamMapGcWorkaround } from "./internals/stream-map-gc-workaround.js";
import { cacheAdminMethods } from "./services/cache-admin.js";
import { ditMapMethods } from "./services/dit-map.js";
import { entryCacheMethods } from "./services/entry-cache.js";
import type { TokenAuth } from "./token-auth.js";

const SERVICE_NAMES = ["", "ditcache.v1.EntryCache", "ditcache.v1.DitMap", "ditcache.v1.CacheAdmin"];
const MAX_STREAMS_PER_CONNECTION = 1024;

/** Who may connect, and who may call. */
export interface Access {
  readonly credentials: ServerCredentials;
  readonly gate: TokenAuth | undefined;
}

/** The three services, with health and reflection. */
export class GrpcServer {
  private readonly server: Server;
  private readonly health = new HealthImplementation(
    Object.fromEntries(SERVICE_NAMES.map((name) => [name, "SERVING"])),
  );
  private readonly dispatcher: Dispatcher;
  private readonly watched = new Set<Http2Server>();

  constructor(
    private readonly core: Core,
    private readonly access: Access,
    watcherFor: (method: WatchedMethod) => CallWatcher,
  ) {
    this.server = new Server({
      "grpc.max_receive_message_length": MAX_REQUEST_BYTES,
      "grpc.max_concurrent_streams": MAX_STREAMS_PER_CONNECTION,
      "grpc.enable_channelz": 0,
      interceptors: [
        streamMapGcWorkaround,
        core.admission.interceptor,
        ...(access.gate ? [access.gate.interceptor] : []),
      ],
    });
    // Left alone, grpc-js writes lines of its own between ours.
    setLogger({ error: (...parts: unknown[]): void => core.log.debug(parts.join(" ")) });
    setLogVerbosity(logVerbosity.ERROR);

    this.dispatcher = new Dispatcher(this.server, core.scheduler, core.log, watcherFor);
    this.dispatcher.add(EntryCacheService, entryCacheMethods(core));
    this.dispatcher.add(DitMapService, ditMapMethods(core));
    this.dispatcher.add(CacheAdminService, cacheAdminMethods(core));
    this.health.addToServer(this.server);
    reflectionService().addToServer(this.server);
  }

  /** Returns the address as bound, with the port that a zero stood for. */
  async listen(address: Address, socketMode: number): Promise<Address> {
    if ("path" in address) await removeDeadSocket(address.path);
    const name = formatAddress(address);
    const port = await new Promise<number>((resolve, reject) => {
      this.server.bindAsync(name, this.access.credentials, (error, bound) =>
        error ? reject(new ListenError(name, error)) : resolve(bound),
      );
    });
    this.watchNewListeners();
    if ("path" in address) await chmod(address.path, socketMode);
    return "path" in address ? address : { ...address, port };
  }

  /** Lets the calls in progress finish, and cuts off those that take longer than `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    for (const name of SERVICE_NAMES) this.health.setStatus(name, "NOT_SERVING");
    const drained = new Promise((resolve) => this.server.tryShutdown(resolve));
    this.dispatcher.endConversations();
    await Promise.race([drained, sleep(graceMs, undefined, { ref: false })]);
    this.server.forceShutdown();
  }

  /** grpc-js has no limit on connections, and no public way to its listeners. */
  private watchNewListeners(): void {
    const listeners: Map<Http2Server, unknown> = Reflect.get(this.server, "http2Servers");
    for (const listener of listeners.keys()) {
      if (!this.watched.has(listener)) this.core.admission.connections.watch(listener);
      this.watched.add(listener);
    }
  }
}

/** Descriptors that proto-loader builds from text break reflection of an imported `Duration`; buf's do not. */
function reflectionService(): ReflectionService {
  const fileDescriptorProtos = fileDescriptors.map((base64) => Buffer.from(base64, "base64"));
  return new ReflectionService({
    all: { format: "Protocol Buffer 3 DescriptorProto", type: {}, fileDescriptorProtos },
  } as never);
}
