import { Refusal } from "../../../runtime/refusal.js";
import type { Connection } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { Semaphore } from "./semaphore.js";
import type { Servers } from "./servers.js";

const MAX_CONNECTIONS = 8;

/** Lends each connection to one user at a time. OpenLDAP keeps one paged search per connection, and a bind needs it all. */
export class ConnectionPool {
  private readonly permits = new Semaphore(MAX_CONNECTIONS);
  private readonly idle: Connection[] = [];
  private readonly lent = new Set<Connection>();

  constructor(private readonly servers: Servers) {}

  async borrow(deadline: Deadline): Promise<Connection> {
    await this.permits.take(deadline);
    let connection = this.idle.pop();
    while (connection?.isOpen === false) connection = this.idle.pop();
    if (connection !== undefined) return this.lend(connection);

    const connecting = this.servers.connect().then((made) => this.lend(made));
    try {
      return await deadline.race(connecting);
    } catch (error) {
      // The permit stays taken until the attempt ends, which bounds the attempts that wait.
      connecting.then(
        (late) => this.giveBack(late),
        () => this.permits.release(),
      );
      throw error;
    }
  }

  /** Harmless if it has been taken back already. */
  giveBack(connection: Connection): void {
    if (!this.lent.delete(connection)) return;
    if (connection.isOpen) this.idle.push(connection);
    this.permits.release();
  }

  /** The search waits for its consumer. Until the function returned is called, it is ended if others need a connection. */
  park(connection: Connection): () => void {
    const timer = setInterval(() => {
      if (connection.isOpen && !this.permits.hasWaiters) return;
      clearInterval(timer);
      connection.close(new Refusal("unavailable", "the search was read too slowly while others waited"));
      this.giveBack(connection);
    }, this.servers.settings.timeoutMs / 2).unref();
    return () => clearInterval(timer);
  }

  /** When one connection turns out to be dead, those that lay idle beside it probably are too. */
  closeIdle(): void {
    for (const connection of this.idle.splice(0)) connection.close();
  }

  private lend(connection: Connection): Connection {
    this.lent.add(connection);
    return connection;
  }
}
