import type { Http2Server, Http2Session } from "node:http2";
import type { Socket } from "node:net";

/** What is known of one client's connection. */
export interface Connection {
  openCalls: number;
  /** Higher for one that was used more lately. */
  lastUse: number;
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
    server.on("session", (session: Http2Session) => {
      this.bySession.set(session, { openCalls: 0, lastUse: ++this.uses });
      session.once("close", () => this.bySession.delete(session));
    });
    // A socket counts from before its TLS handshake, when it has no session yet.
    server.prependListener("connection", (socket: Socket) => {
      socket.once("close", () => this.count--);
      if (++this.count <= this.limit) return;
      this.shedCount++;
      if (!this.closeIdlest()) process.nextTick(() => socket.destroy());
    });
  }

  use(session: Http2Session | undefined): Connection {
    const connection = (session && this.bySession.get(session)) ?? { openCalls: 0, lastUse: 0 };
    connection.lastUse = ++this.uses;
    return connection;
  }

  private closeIdlest(): boolean {
    let idlest: { session: Http2Session; lastUse: number } | undefined;
    for (const [session, { openCalls, lastUse }] of this.bySession)
      if (openCalls === 0 && !session.destroyed && lastUse < (idlest?.lastUse ?? Infinity))
        idlest = { session, lastUse };
    idlest?.session.destroy();
    return idlest !== undefined;
  }
}
