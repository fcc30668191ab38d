import { once } from "node:events";
import { chmod } from "node:fs/promises";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext, type SecureContext } from "node:tls";
import { isLocal } from "../../config/access.js";
import { formatAddress } from "../../config/address.js";
import type { ListenerUrl } from "../../config/listener-url.js";
import { formatLdapUrl } from "../../config/listener-url.js";
import { ReloadingValue } from "../../config/reloading-value.js";
import { ListenError, removeDeadSocket } from "../../runtime/listening.js";
import type { LdapService } from "../../service/ldap/ldap-service.js";
import { readContext } from "../tls-context.js";
import type { Transport, TransportDeps } from "../transport.js";
import type { ConnectionDeps } from "./ldap-connection.js";
import { LdapConnection } from "./ldap-connection.js";

const KEEP_ALIVE_MS = 60_000;

/** The LDAP transport: a read-only listener for applications that speak nothing else. */
export class LdapServer implements Transport {
  private readonly servers: Server[] = [];
  private readonly connections = new Set<LdapConnection>();
  private readonly connectionDeps: ConnectionDeps;

  constructor(
    private readonly deps: TransportDeps,
    service: LdapService,
  ) {
    const { tls: files, allowInsecure } = deps.options;
    const context =
      files &&
      new ReloadingValue("tls", [files.certFile, files.keyFile], () => createSecureContext(readContext(files)), deps);
    const secureContext = context && ((): SecureContext => context.value);
    this.connectionDeps = { ...deps, ldap: service, secureContext, allowsInsecure: allowInsecure };
  }

  async listen(): Promise<string[]> {
    const { options, log } = this.deps;
    const bound: string[] = [];
    for (const url of options.ldap.listen) bound.push(formatLdapUrl(await this.bind(url)));
    const isExposed = options.ldap.listen.some(({ address, isSecure }) => !isSecure && !isLocal(address));
    if (isExposed && options.allowInsecure)
      log.warn("LDAP is served beyond loopback without TLS, so passwords may travel in the clear");
    else if (isExposed && options.tls === undefined)
      log.warn("LDAP binds from beyond loopback are refused; set tls, or pass --allow-insecure");
    return bound;
  }

  async stop(graceMs: number): Promise<void> {
    const closed = Promise.all(this.servers.map((server) => new Promise((resolve) => server.close(resolve))));
    for (const connection of this.connections) void connection.shutDown();
    await Promise.race([closed, sleep(graceMs, undefined, { ref: false })]);
    for (const connection of this.connections) connection.destroy();
  }

  /** Returns the URL as bound, with the port that a zero stood for. */
  private async bind({ address, isSecure }: ListenerUrl): Promise<ListenerUrl> {
    const options = { noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS };
    const server = createServer(options, (socket) => this.accept(socket, isSecure));
    if ("path" in address) await removeDeadSocket(address.path);
    await once(server.listen(address), "listening").catch((error: Error) => {
      throw new ListenError(formatAddress(address), error);
    });
    this.servers.push(
      server.on("error", (error) => this.deps.log.warn({ cause: error.message }, "cannot accept an LDAP connection")),
    );
    if ("path" in address) await chmod(address.path, this.deps.socketMode);
    return {
      isSecure,
      address: "path" in address ? address : { ...address, port: (server.address() as AddressInfo).port },
    };
  }

  private accept(socket: Socket, isSecure: boolean): void {
    if (!this.deps.service.admission.connections.accept(socket)) return void socket.destroy();
    const connection = new LdapConnection(socket, this.connectionDeps);
    this.connections.add(connection);
    socket.once("close", () => this.connections.delete(connection));
    if (isSecure) connection.startTls();
  }
}
