import { lookup } from "node:dns/promises";
import type { Socket } from "node:net";
import type { Logger } from "pino";
import { bind } from "../../../ldap/protocol/requests.js";
import { BIND_DONE } from "../../../ldap/protocol/responses.js";
import { describeResult, INVALID_CREDENTIALS, SUCCESS } from "../../../ldap/protocol/results.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import { SliceScheduler } from "../../../runtime/async/slice-scheduler.js";
import { readSecret } from "../../../runtime/files/secret-file.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import type { Connection } from "./connection.js";
import { Deadline } from "./deadline.js";
import { dial, hostOf, type Server, type TlsSettings } from "./dial.js";
import { ConnectionLost, ldapCauseOf, Throttled } from "./failures.js";

export interface ServerSettings extends TlsSettings {
  urls: readonly string[];
  bindDn: string | undefined;
  bindPasswordFile: string | undefined;
  timeoutMs: number;
  maxRequests: number;
}

/** A password that a server turned down. Trying it too often would lock the account. */
interface Rejection {
  readonly password: Buffer;
  readonly cause: string;
  readonly backOff: BackOff;
  readonly until: number;
}

/** Makes bound connections, all to one server. It stays with that server until a connection to it cannot be made. */
export class Servers {
  isUp = false;
  /** Rises whenever requests go to another server. */
  moveCount = 0;
  readonly scheduler: SliceScheduler = new SliceScheduler();

  private current: Server | undefined;
  private isCurrentSuspect = false;
  private isClosed = false;
  private attempt: Promise<Connection> | undefined;
  private outage: { readonly cause: string; readonly until: number } | undefined;
  private readonly backOff = new BackOff();
  private readonly rejections = new Map<string, Rejection>();
  /** A socket has no connection until it is bound. */
  private readonly sockets = new Map<Socket, Connection | undefined>();

  constructor(
    readonly settings: ServerSettings,
    private readonly log: Logger,
  ) {}

  /** Undefined unless the last attempt to connect failed. */
  get problem(): Problem | undefined {
    return this.outage && { cause: this.outage.cause, advice: "check upstream.urls and the account" };
  }

  /** How much longer `connect` fails without trying. */
  get backOffMs(): number {
    return Math.max(0, (this.outage?.until ?? 0) - performance.now());
  }

  /** Attempts take turns, so that two can never settle on different servers. */
  async connect(): Promise<Connection> {
    while (this.attempt !== undefined) await this.attempt.catch(() => {});
    this.checkOpen();
    if (this.outage !== undefined && this.backOffMs > 0) throw new Throttled("unavailable", this.outage.cause);
    this.attempt = this.tryEach().finally(() => {
      this.attempt = undefined;
    });
    return this.attempt;
  }

  /** The server takes connections but does not serve. The next attempt tries the others first. */
  deprioritizeCurrent(): void {
    this.isCurrentSuspect = true;
  }

  close(): void {
    this.isClosed = true;
    this.isUp = false;
    const reason = closed();
    for (const [socket, connection] of this.sockets) {
      if (connection === undefined) socket.destroy(reason);
      else connection.close(reason);
    }
  }

  private checkOpen(): void {
    if (this.isClosed) throw closed();
  }

  private async tryEach(): Promise<Connection> {
    const causes = new Map<string, string>();
    for await (const server of this.candidates(causes)) {
      try {
        return await this.open(server);
      } catch (error) {
        this.checkOpen();
        causes.set(server.url, ldapCauseOf(error));
      }
    }
    const cause = `cannot reach the directory: ${[...causes].map(([url, why]) => `${url}: ${why}`).join("; ")}`;
    if (this.outage?.cause !== cause) this.log.warn(cause);
    this.outage = { cause, until: performance.now() + this.backOff.nextMs() };
    this.isUp = false;
    throw new Refusal("unavailable", cause);
  }

  /** The current server, then every address of every URL. A name is resolved only when its turn comes. */
  private async *candidates(causes: Map<string, string>): AsyncGenerator<Server, void> {
    const { current, isCurrentSuspect } = this;
    const { urls, timeoutMs } = this.settings;
    this.isCurrentSuspect = false;
    if (current !== undefined && !isCurrentSuspect) yield current;
    const first = current === undefined ? 0 : urls.indexOf(current.url);
    for (const url of [...urls.slice(first), ...urls.slice(0, first)]) {
      const deadline = new Deadline(timeoutMs);
      let addresses: { address: string }[] = [];
      try {
        addresses = await deadline.race(lookup(hostOf(url), { all: true }));
      } catch (error) {
        causes.set(url, `its name cannot be resolved: ${ldapCauseOf(error)}`);
      }
      deadline.clear();
      for (const { address } of addresses) {
        if (url !== current?.url || address !== current.address) yield { url, address };
      }
    }
    if (current !== undefined && isCurrentSuspect) yield current;
  }

  private async open(server: Server): Promise<Connection> {
    const { bindDn, bindPasswordFile, timeoutMs } = this.settings;
    const deadline = new Deadline(timeoutMs);
    let socket: Socket | undefined;
    try {
      // An empty file is an error: a server may take a bind without a password for an anonymous one, and hide entries.
      const password = Buffer.from(bindDn ? readSecret(bindPasswordFile ?? "") : "");
      const last = this.rejections.get(server.url);
      const rejection = last?.password.equals(password) ? last : undefined;
      if (rejection !== undefined && performance.now() < rejection.until) throw new Error(rejection.cause);

      const connection = await dial(server, this.settings, this.scheduler, deadline, (opened) => {
        socket = opened.once("close", () => this.sockets.delete(opened));
        this.sockets.set(opened, undefined);
        this.checkOpen();
      });
      // Even an anonymous reader binds, which shows that the server answers.
      const result = await deadline.race(connection.ask(bind(bindDn ?? "", password), BIND_DONE));
      if (result.code !== SUCCESS) {
        const cause = `the bind was answered with ${describeResult(result)}`;
        if (result.code === INVALID_CREDENTIALS) {
          const backOff = rejection?.backOff ?? new BackOff(2000, 60_000);
          this.rejections.set(server.url, { password, cause, backOff, until: performance.now() + backOff.nextMs() });
        }
        throw new Error(cause);
      }
      this.checkOpen();
      this.settleOn(server);
      if (socket !== undefined && this.sockets.has(socket)) this.sockets.set(socket, connection);
      return connection;
    } catch (error) {
      socket?.destroy();
      throw error;
    } finally {
      deadline.clear();
    }
  }

  private settleOn(server: Server): void {
    const hasMoved = server !== this.current;
    if (hasMoved || !this.isUp) this.log.info(server, "connected to the directory");
    this.current = server;
    this.isUp = true;
    this.outage = undefined;
    this.backOff.reset();
    this.rejections.delete(server.url);
    if (!hasMoved) return;
    this.moveCount++;
    // Replicas lag each other, so answers and changes must all come from one of them.
    const reason = new ConnectionLost(`requests have moved to ${server.url}`);
    for (const connection of this.sockets.values()) connection?.close(reason);
  }
}

function closed(): Refusal {
  return new Refusal("unavailable", "the connections to the directory have been shut down");
}
