import { lookup } from "node:dns/promises";
import type { Socket } from "node:net";
import type { Logger } from "pino";
import { hostOf, isEncrypted, socketPathOf } from "../../../ldap/protocol/server-url.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import { SliceScheduler } from "../../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Problem } from "../../health.js";
import { Account, type AccountSettings } from "./account.js";
import { asConnectFailure, DNS_ADVICE } from "./advice.js";
import { type CertificateExpiry, certificateExpiryOf, expiryWarning } from "./certificate-expiry.js";
import type { Connection } from "./connection.js";
import { Deadline } from "./deadline.js";
import { dial, type Server, type TlsSettings } from "./dial.js";
import { type Bound, Failover, type FailoverSettings } from "./failover.js";
import { asRefusal, ConnectFailure, ConnectionLost, ldapCauseOf, Throttled } from "./failures.js";
import { RequestHealth } from "./request-health.js";

export interface ServerSettings extends TlsSettings, AccountSettings, FailoverSettings {
  maxRequests: number;
}

/** Makes bound connections, all to one server. It stays with that server until it cannot be reached or does not serve. */
export class Servers {
  isUp = false;
  /** Rises whenever requests go to another server, or are made as another account. */
  moveCount = 0;
  /** The DN that connections are bound as. Undefined if they are anonymous, or until the server has named it. */
  accountDn: string | undefined;
  readonly scheduler: SliceScheduler = new SliceScheduler();
  readonly failover: Failover;
  readonly requests: RequestHealth;

  private current: Server | undefined;
  private expiry: CertificateExpiry | undefined;
  private isCurrentSuspect = false;
  private isClosed = false;
  private attempt: Promise<Connection> | undefined;
  private outage: { readonly problem: Problem; readonly until: number } | undefined;
  private readonly backOff = new BackOff();
  private readonly account: Account;
  /** A socket has no connection until it is bound. */
  private readonly sockets = new Map<Socket, Connection | undefined>();
  /** Those that `connectUnbound` has made, which are not the account's. */
  private readonly unbound = new WeakSet<Connection>();

  constructor(
    readonly settings: ServerSettings,
    private readonly log: Logger,
  ) {
    this.accountDn = settings.bindDn;
    this.account = new Account(settings);
    this.requests = new RequestHealth(log);
    const moves = {
      current: (): Server | undefined => (this.isClosed ? undefined : this.current),
      others: (): AsyncIterable<Server> => this.others(this.current, new Map()),
      open: (server: Server): Promise<Bound> => this.open(server),
      move: (from: Server, to: Bound): Promise<void> => this.move(from, to),
    };
    this.failover = new Failover(moves, settings, log);
  }

  /** Undefined unless the last attempt to connect failed, or requests keep failing. */
  get problem(): Problem | undefined {
    return this.outage?.problem ?? this.requests.problem;
  }

  get certificateWarning(): Problem | undefined {
    return this.current && expiryWarning(this.current.url, this.expiry);
  }

  /** Whether a server has answered the account's password with invalidCredentials. */
  get hasRejectedPassword(): boolean {
    return this.account.hasRejectedPassword;
  }

  /** The server that requests go to, or last went to. */
  get url(): string | undefined {
    return this.current?.url;
  }

  /** How much longer `connect` fails without trying. */
  get backOffMs(): number {
    return Math.max(0, (this.outage?.until ?? 0) - performance.now());
  }

  /** Attempts take turns, so that two can never settle on different servers. */
  async connect(): Promise<Connection> {
    while (this.attempt !== undefined) await this.attempt.catch(() => {});
    this.checkOpen();
    if (this.outage !== undefined && this.backOffMs > 0 && !this.account.hasNewPassword)
      throw new Throttled("unavailable", this.outage.problem.cause);
    this.attempt = this.tryEach().finally(() => {
      this.attempt = undefined;
    });
    return this.attempt;
  }

  /** A connection to the server in use on which nobody has bound. If that server fails, `connect` finds the next. */
  async connectUnbound(): Promise<Connection> {
    const attempt = async (server: Server): Promise<Connection> => {
      const { socket, connection } = await this.open(server, false);
      if (this.sockets.has(socket)) this.sockets.set(socket, connection);
      this.unbound.add(connection);
      return connection;
    };
    const first = this.isUp && this.current ? await attempt(this.current).catch(() => undefined) : undefined;
    if (first !== undefined) return first;
    (await this.connect()).close();
    return attempt(this.current as Server).catch((error: unknown) => {
      throw asRefusal(error);
    });
  }

  /** The server takes connections but does not serve. The next attempt tries the others first. */
  deprioritizeCurrent(): void {
    this.isCurrentSuspect = true;
  }

  /** Closes the account's connections, because Active Directory fixes a connection's groups when it binds. */
  rebind(cause: string): void {
    for (const connection of this.sockets.values())
      if (connection !== undefined && !this.unbound.has(connection)) connection.close(new ConnectionLost(cause));
  }

  requestSucceeded(): void {
    this.requests.clear();
    if (this.outage === undefined || this.attempt !== undefined || this.backOffMs > 0) return;
    // An older connection still works, so nothing else may ever find out that new ones do again.
    this.connect().then(
      (connection) => connection.close(),
      () => {},
    );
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
    const failures = new Map<string, ConnectFailure>();
    for await (const server of this.candidates(failures)) {
      try {
        const bound = await this.open(server);
        this.settleOn(bound);
        if (this.sockets.has(bound.socket)) this.sockets.set(bound.socket, bound.connection);
        bound.connection.onSearchFailure = (result): void => this.failover.searchFailed(result);
        return bound.connection;
      } catch (error) {
        this.checkOpen();
        failures.set(server.url, asConnectFailure(error, server.url, isEncrypted(server.url, this.settings)));
      }
    }
    const problem = problemOf(failures);
    if (this.outage?.problem.cause !== problem.cause) this.log.warn(`${problem.cause}; ${problem.advice}`);
    this.outage = { problem, until: performance.now() + this.backOff.nextMs() };
    this.isUp = false;
    throw new Refusal("unavailable", problem.cause);
  }

  private async *candidates(failures: Map<string, ConnectFailure>): AsyncGenerator<Server, void> {
    const { current, isCurrentSuspect } = this;
    this.isCurrentSuspect = false;
    if (current !== undefined && !isCurrentSuspect) yield current;
    yield* this.others(current, failures);
    if (current !== undefined && isCurrentSuspect) yield current;
  }

  /** Every other address of every URL, from the current one on. A name is resolved only when its turn comes. */
  private async *others(
    current: Server | undefined,
    failures: Map<string, ConnectFailure>,
  ): AsyncGenerator<Server, void> {
    const { urls } = this.settings;
    const first = current === undefined ? 0 : urls.indexOf(current.url);
    for (const url of [...urls.slice(first), ...urls.slice(0, first)]) {
      const addresses = await this.resolve(url).catch((failure: ConnectFailure) => {
        failures.set(url, failure);
        return [];
      });
      for (const address of addresses) {
        if (url !== current?.url || address !== current.address) yield { url, address };
      }
    }
  }

  /** Throws a `ConnectFailure`. */
  async resolve(url: string): Promise<string[]> {
    const path = socketPathOf(url);
    if (path !== undefined) return [path];
    const deadline = new Deadline(this.settings.timeoutMs);
    try {
      return (await deadline.race(lookup(hostOf(url), { all: true }))).map(({ address }) => address);
    } catch (error) {
      throw new ConnectFailure("dns", `its name cannot be resolved: ${ldapCauseOf(error)}`, DNS_ADVICE);
    } finally {
      deadline.clear();
    }
  }

  /** A connection to one server, to which requests do not move by this alone. */
  async open(server: Server, bindsAccount = true): Promise<Bound> {
    this.checkOpen();
    const password = bindsAccount ? this.account.passwordFor(server.url) : undefined;
    const deadline = new Deadline(this.settings.timeoutMs);
    let opened: Socket | undefined;
    try {
      const { socket, connection, secure } = await dial(server, this.settings, this.scheduler, deadline, (socket) => {
        opened = socket.once("close", () => this.sockets.delete(socket));
        this.sockets.set(socket, undefined);
        this.checkOpen();
      });
      const expiry = bindsAccount && secure ? certificateExpiryOf(secure) : undefined;
      const accountDn = password && (await this.account.bind(connection, server.url, password, deadline));
      this.checkOpen();
      connection.responseCount = 0;
      return { server, socket, connection, accountDn, expiry };
    } catch (error) {
      opened?.destroy();
      throw error;
    } finally {
      deadline.clear();
    }
  }

  /** Does nothing if an attempt to connect has left `from` in the meantime. */
  private async move(from: Server, to: Bound): Promise<void> {
    while (this.attempt !== undefined) await this.attempt.catch(() => {});
    if (this.current !== from || this.isClosed) return;
    this.isCurrentSuspect = false;
    this.settleOn(to);
  }

  private settleOn({ server, accountDn, expiry }: Bound): void {
    // What an account may see differs from what another may, just as two replicas differ.
    const hasMoved = server !== this.current || accountDn !== this.accountDn;
    if (hasMoved || !this.isUp) {
      this.log.info({ ...server, accountDn }, "connected to the directory");
      const warning = expiryWarning(server.url, expiry);
      if (warning !== undefined) this.log.warn(`${warning.cause}; ${warning.advice}`);
      this.requests.clear();
    }
    this.expiry = expiry;
    this.accountDn = accountDn;
    this.current = server;
    this.isUp = true;
    this.outage = undefined;
    this.backOff.reset();
    if (!hasMoved) return;
    this.moveCount++;
    // Replicas lag each other, so answers and changes must all come from one of them.
    const reason = new ConnectionLost(`requests have moved to ${server.url}`);
    for (const connection of this.sockets.values()) connection?.close(reason);
  }
}

function problemOf(failures: ReadonlyMap<string, ConnectFailure>): Problem {
  const all = [...failures.values()];
  const what = all.some(({ step }) => step === "bind") ? "bind to" : "reach";
  return {
    cause: `cannot ${what} the directory: ${[...failures].map(([url, { cause }]) => `${url}: ${cause}`).join("; ")}`,
    advice: [...new Set(all.map(({ advice }) => advice))].join("; "),
  };
}

function closed(): Refusal {
  return new Refusal("unavailable", "the connections to the directory have been shut down");
}
