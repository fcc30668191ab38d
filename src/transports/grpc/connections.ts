import type { Http2Server, Http2Session } from "node:http2";
import type { Socket } from "node:net";

/** What is known of one client's connection. */
export interface Connection {
  openCalls: number;
  /** Higher for one that was used more lately. */
  lastUse: number;
  readonly socket: Socket | undefined;
}

/** Bounds the connections. At the limit a new one takes the place of the one idle longest, whose client just dials again. */
export class Connections {
  count = 0;
  /** Closed or turned away at the limit. */
  shedCount = 0;
  private uses = 0;
  private readonly bySession = new Map<Http2Session, Connection>();

  constructor(private readonly limit: number) {}

  watch(server: Http2Server): void {
    // A session hides its socket, but is announced in the same step.
    let newest: Socket | undefined;
    for (const event of ["connection", "secureConnection"])
      server.prependListener(event, (socket: Socket) => {
        newest = socket;
      });
    server.on("session", (session: Http2Session) => {
      this.bySession.set(session, { openCalls: 0, lastUse: ++this.uses, socket: newest });
      session.once("close", () => this.bySession.delete(session));
    });
    // A socket counts from before its TLS handshake, when it has no session yet.
    server.prependListener("connection", (socket: Socket) => {
      socket.once("close", () => this.count--);
      if (++this.count <= this.limit) return;
      this.shedCount++;
      if (!this.dropIdlest()) process.nextTick(() => socket.destroy());
    });
  }

  use(session: Http2Session | undefined): Connection {
    const connection = (session && this.bySession.get(session)) ?? { openCalls: 0, lastUse: 0, socket: undefined };
    connection.lastUse = ++this.uses;
    return connection;
  }

  drop(session: Http2Session): void {
    session.destroy();
    // By itself the session would wait for its last write, which a client that does not read never takes.
    this.bySession.get(session)?.socket?.destroy();
    this.bySession.delete(session);
  }

  private dropIdlest(): boolean {
    let idlest: { session: Http2Session; lastUse: number } | undefined;
    for (const [session, { openCalls, lastUse }] of this.bySession)
      if (openCalls === 0 && lastUse < (idlest?.lastUse ?? Infinity)) idlest = { session, lastUse };
    if (idlest !== undefined) this.drop(idlest.session);
    return idlest !== undefined;
  }
}
