/** One client's connection, of any transport. */
export class ClientConnection {
  openCalls = 0;
  /** Higher for one that was used more recently. */
  lastUse = 0;

  constructor(readonly close: () => void) {}
}

/** Bounds the clients' connections. At the limit a new one replaces the one idle longest, whose client can reconnect. */
export class ConnectionLimit {
  count = 0;
  /** Closed or refused at the limit. */
  shedCount = 0;
  private uses = 0;
  private readonly established = new Set<ClientConnection>();

  constructor(private readonly limit: number) {}

  /** Counts a new socket until it closes, from before any handshake. False if it must be closed for lack of room. */
  accept(socket: { once(event: "close", listener: () => void): unknown }): boolean {
    socket.once("close", () => this.count--);
    if (++this.count <= this.limit) return true;
    this.shedCount++;
    return this.closeIdlest();
  }

  /** From now on the connection may be closed to make room, whenever it has no open call. */
  add(connection: ClientConnection): void {
    this.markUsed(connection);
    this.established.add(connection);
  }

  delete(connection: ClientConnection): void {
    this.established.delete(connection);
  }

  markUsed(connection: ClientConnection): void {
    connection.lastUse = ++this.uses;
  }

  close(connection: ClientConnection): void {
    this.delete(connection);
    connection.close();
  }

  private closeIdlest(): boolean {
    let idlest: ClientConnection | undefined;
    for (const connection of this.established)
      if (connection.openCalls === 0 && connection.lastUse < (idlest?.lastUse ?? Infinity)) idlest = connection;
    if (idlest !== undefined) this.close(idlest);
    return idlest !== undefined;
  }
}
