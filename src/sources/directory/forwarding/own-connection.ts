import { keyOrNone } from "../../../ldap/dn/dn.js";
import { BerReader } from "../../../ldap/protocol/ber.js";
import { bind, MAX_INT, WHO_AM_I } from "../../../ldap/protocol/requests.js";
import { resultCodeOf } from "../../../ldap/protocol/response-encoder.js";
import type { Response } from "../../../ldap/protocol/responses.js";
import {
  EXTENDED_DONE,
  INTERMEDIATE,
  readExtendedResult,
  SEARCH_ENTRY,
  SEARCH_REFERENCE,
} from "../../../ldap/protocol/responses.js";
import { SUCCESS } from "../../../ldap/protocol/results.js";
import { standardSchema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../../runtime/refusal.js";
import { externalIdentityOf } from "../client/account.js";
import type { Connection } from "../client/connection.js";
import { TimedOut, withOneRetry } from "../client/failures.js";
import type { Servers } from "../client/servers.js";

/** A request as its client sent it. */
export interface Forwarded {
  readonly encoded: Buffer;
  readonly controls: readonly Buffer[];
  /** How much longer than `timeout` the server may be silent. */
  readonly patienceMs?: number;
}

export interface Credentials {
  readonly name: string;
  readonly password: Buffer;
}

export const ANONYMOUS: Credentials = { name: "", password: Buffer.alloc(0) };

/** The connection on which a user had bound is gone, and their password was not kept. */
export class IdentityLost extends Refusal {
  constructor() {
    super("unavailable", "the connection to the directory was lost; connect and bind again");
  }
}

/** One LDAP client's own connection to the directory, on which it has its own identity and never the sidecar's. */
export class OwnConnection {
  private connection: Connection | undefined;
  /** Undefined if the connection is not bound, or is bound by `bind`. */
  private boundWith: Credentials | undefined;
  private preparing: Promise<Connection> | undefined;
  private isClosed = false;

  constructor(private readonly servers: Servers) {}

  /** Sends a client's own bind, and returns the response. No other request may be under way. */
  async bind(request: Forwarded, { name, signal }: { name: string; signal: AbortSignal }): Promise<Buffer> {
    this.boundWith = undefined;
    return withOneRetry(async () => {
      const connection = await this.open();
      const response = await this.exchange(connection, request, signal, ignore);
      if (resultCodeOf(response) === SUCCESS) await this.checkNotSidecar(connection, name);
      return response;
    });
  }

  /**
   * Returns the last response, and hands the others to `take`. With `credentials` it binds first if it must. Without
   * them, the identity is that of the last `bind`.
   */
  async send(
    request: Forwarded,
    credentials: Credentials | undefined,
    signal: AbortSignal,
    take: (response: Response) => Steps<void>,
  ): Promise<Buffer> {
    const connection = credentials === undefined ? this.connection : await this.boundAs(credentials);
    if (credentials === undefined && !connection?.isOpen) throw new IdentityLost();
    return this.exchange(connection as Connection, request, signal, take);
  }

  /** The DN that the last `bind` has made it, if the server gives one. */
  async whoAmI(signal: AbortSignal): Promise<string | undefined> {
    return this.connection && this.identityOf(this.connection, signal).then((id) => /^dn:(.+)/s.exec(id ?? "")?.[1]);
  }

  close(): void {
    this.isClosed = true;
    this.connection?.close();
  }

  private async open(): Promise<Connection> {
    if (this.connection?.isOpen) return this.connection;
    this.boundWith = undefined;
    this.connection = await this.servers.connectUnbound();
    if (this.isClosed) this.connection.close();
    return this.connection;
  }

  private async boundAs(credentials: Credentials): Promise<Connection> {
    while (this.preparing !== undefined) await this.preparing.catch(() => {});
    if (this.connection?.isOpen && this.boundWith === credentials) return this.connection;
    this.preparing = this.rebind(credentials).finally(() => {
      this.preparing = undefined;
    });
    return this.preparing;
  }

  private async rebind(credentials: Credentials): Promise<Connection> {
    const { name, password } = credentials;
    // A server that refuses the anonymous bind may keep the earlier identity, which a new connection never had.
    if (credentials === ANONYMOUS) this.connection?.close();
    const response = await this.bind({ encoded: bind(name, password), controls: [] }, { name, signal: NEVER });
    const code = resultCodeOf(response);
    // A server may refuse the anonymous bind, and still give its root DSE to a connection that has not bound.
    if (code !== SUCCESS && credentials !== ANONYMOUS) throw new IdentityLost();
    if (code !== SUCCESS) await this.checkNotSidecar(this.connection as Connection, name);
    this.boundWith = credentials;
    return this.connection as Connection;
  }

  /** A server may take whoever comes with the sidecar's certificate, or over its Unix socket, for the sidecar. */
  private async checkNotSidecar(connection: Connection, name: string): Promise<void> {
    const { settings, accountDn } = this.servers;
    if (externalIdentityOf(settings).length === 0) return;
    const identity = ((await this.identityOf(connection, NEVER)) ?? "").replace(/^dn:\s*/, "");
    const isOwn = (dn = ""): boolean => keyOrNone(dn, standardSchema) === keyOrNone(identity, standardSchema);
    if (identity === "" || isOwn(name) || (name !== "" && !isOwn(accountDn))) return;
    connection.close();
    throw new Refusal("denied", "the directory would answer this client with the sidecar's own rights");
  }

  private async identityOf(connection: Connection, signal: AbortSignal): Promise<string | undefined> {
    const body = new BerReader(await this.exchange(connection, { encoded: WHO_AM_I, controls: [] }, signal, ignore));
    const { code, value } = readExtendedResult({ tag: EXTENDED_DONE, body: body.enter(EXTENDED_DONE) });
    return code === SUCCESS ? (value?.toString() ?? "") : undefined;
  }

  private exchange(
    connection: Connection,
    { encoded, controls, patienceMs = 0 }: Forwarded,
    signal: AbortSignal,
    take: (response: Response) => Steps<void>,
  ): Promise<Buffer> {
    const limitMs = Math.min(MAX_INT, this.servers.settings.timeoutMs + patienceMs);
    let timer: NodeJS.Timeout | undefined;
    let onAbort = (): void => {};
    return new Promise<Buffer>((resolve, fail) => {
      signal.throwIfAborted();
      function* receive(response: Response): Steps<void> {
        if (NOT_LAST.includes(response.tag)) yield* take(response);
        else resolve(Buffer.from(response.encoded));
      }
      const id = connection.send(encoded, controls.length > 0 ? Buffer.concat(controls) : undefined, { receive, fail });
      function checkSilence(): void {
        const leftMs = limitMs - connection.silentMs;
        if (leftMs > 0) timer = setTimeout(checkSilence, leftMs);
        else connection.close(new TimedOut(limitMs));
      }
      timer = setTimeout(checkSilence, limitMs);
      onAbort = (): void => {
        connection.abandon(id);
        fail(signal.reason);
      };
      signal.addEventListener("abort", onAbort);
    }).finally(() => {
      clearTimeout(timer);
      signal.removeEventListener("abort", onAbort);
    });
  }
}

const NOT_LAST = [SEARCH_ENTRY, SEARCH_REFERENCE, INTERMEDIATE];
const NEVER = new AbortController().signal;

function* ignore(): Steps<void> {
  yield;
}
