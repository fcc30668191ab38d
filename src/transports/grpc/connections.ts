import type { Http2Server, Http2Session } from "node:http2";
import type { Socket } from "node:net";
import type { ConnectionLimit } from "../../service/budget/connection-limit.js";
import { ClientConnection } from "../../service/budget/connection-limit.js";

/** Puts the HTTP/2 connections under the sidecar's limit on connections. */
export class Connections {
  private readonly bySession = new WeakMap<Http2Session, ClientConnection>();
  private readonly watched = new WeakSet<Http2Server>();

  constructor(private readonly limit: ConnectionLimit) {}

  /** Does nothing for a server that is watched already. */
  watch(server: Http2Server): void {
    if (this.watched.has(server)) return;
    this.watched.add(server);
    // A session hides its socket, but is announced right after it.
    let newest: Socket | undefined;
    for (const event of ["connection", "secureConnection"])
      server.prependListener(event, (socket: Socket) => {
        newest = socket;
      });
    server.on("session", (session: Http2Session) => this.add(session, newest));
    server.prependListener("connection", (socket: Socket) => {
      if (!this.limit.accept(socket)) process.nextTick(() => socket.destroy());
    });
  }

  of(session: Http2Session | undefined): ClientConnection {
    return (session && this.bySession.get(session)) ?? new ClientConnection(() => session?.destroy());
  }

  private add(session: Http2Session, socket: Socket | undefined): void {
    const connection = new ClientConnection(() => {
      session.destroy();
      // By itself the session would wait for its last write, which a client that does not read never takes.
      socket?.destroy();
    });
    this.bySession.set(session, connection);
    this.limit.add(connection);
    session.once("close", () => this.limit.delete(connection));
  }
}
