import type { Logger } from "pino";
import type { Entry } from "../../../ldap/entry.js";
import type { SearchRequest } from "../../../ldap/protocol/requests.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { Histogram } from "../../../runtime/histogram.js";
import type { Connection } from "./connection.js";
import { ConnectionPool } from "./connection-pool.js";
import { Deadline } from "./deadline.js";
import { mayLeaveFor } from "./failover.js";
import { asRefusal, ConnectionLost, ResultRefusal, Throttled, TimedOut, withOneRetry } from "./failures.js";
import { MultiPassSearch, type Page } from "./multi-pass-search.js";
import { completeRanges, hasRanges } from "./ranged-values.js";
import { readOne } from "./read-one.js";
import { Semaphore } from "./semaphore.js";
import { type ServerSettings, Servers } from "./servers.js";

export type { Page, SearchRequest, ServerSettings };

/** Reads from the directory. Every failure is a `Refusal`, and never looks like absence. */
export class LdapClient {
  /** Requests by outcome; each page is one. Refused: by our own cap or back-off. */
  readonly counts: Record<"ok" | "error" | "timeout" | "refused", number> = { ok: 0, error: 0, timeout: 0, refused: 0 };
  readonly durations: Histogram = new Histogram();
  /** A change feed connects through these too, so that it follows the server that answers. */
  readonly servers: Servers;

  private readonly permits: Semaphore;
  private readonly pool: ConnectionPool;
  /** All reads go over this one. */
  private shared: Connection | undefined;
  private connecting: Promise<Connection> | undefined;

  constructor(
    private readonly settings: ServerSettings,
    private readonly schema: Schema,
    log: Logger,
  ) {
    this.servers = new Servers(settings, log);
    this.permits = new Semaphore(settings.maxRequests);
    this.pool = new ConnectionPool(this.servers);
  }

  /** Whether the last attempt to connect succeeded. */
  get isUp(): boolean {
    return this.servers.isUp;
  }

  get inFlight(): number {
    return this.permits.taken;
  }

  /** Rises with every answer that is handed out. */
  get answerCount(): number {
    return this.counts.ok;
  }

  /** The first attempt to connect and bind. It never rejects. */
  async probe(): Promise<void> {
    if (!this.shared?.isOpen) await this.connectShared().catch(() => {});
  }

  /** Undefined only if the directory says that there is no such entry. */
  async read(dn: string, attributes: readonly string[]): Promise<Entry | undefined> {
    const entry = await this.readAsSent(dn, attributes);
    if (entry !== undefined && hasRanges(entry)) await this.complete(entry, attributes);
    return entry;
  }

  /** Asks for a page only when the consumer is ready for it. */
  async *search(request: SearchRequest, signal?: AbortSignal): AsyncGenerator<Page, void> {
    const { servers, pool, permits, schema } = this;
    let search: MultiPassSearch | undefined;
    const begin = async (deadline: Deadline): Promise<[MultiPassSearch, Page]> => {
      search = new MultiPassSearch(request, { servers, pool, permits, schema });
      try {
        return [search, await search.next(deadline)];
      } catch (error) {
        search.release();
        if (error instanceof TimedOut) servers.failover.suspect();
        throw error;
      }
    };

    try {
      // Only until the first page is handed out can another server answer instead.
      const [ongoing, first] = await this.request(signal, (deadline) =>
        this.withRetry(deadline, () => begin(deadline)),
      );
      for (let page = first; ; page = await this.request(signal, (deadline) => ongoing.next(deadline))) {
        if (page.end !== undefined) ongoing.release();
        for (const entry of page.entries) if (hasRanges(entry)) await this.complete(entry, request.attributes, signal);
        if (page.end !== undefined) return yield page;
        const unpark = ongoing.park();
        try {
          if (page.entries.length > 0) yield page;
        } finally {
          unpark();
        }
      }
    } finally {
      search?.release();
    }
  }

  close(): void {
    this.servers.close();
  }

  private complete(entry: Entry, requested: readonly string[], signal?: AbortSignal): Promise<void> {
    const read = (attribute: string): Promise<Entry | undefined> => this.readAsSent(entry.dn, [attribute], signal);
    return completeRanges(entry, requested, this.schema, read).catch((error: unknown) => {
      throw asRefusal(error);
    });
  }

  private readAsSent(dn: string, attributes: readonly string[], signal?: AbortSignal): Promise<Entry | undefined> {
    return this.request(signal, (deadline) =>
      this.permits.run(deadline, () => this.withRetry(deadline, () => this.readShared(dn, attributes, deadline))),
    );
  }

  private async readShared(dn: string, attributes: readonly string[], deadline: Deadline): Promise<Entry | undefined> {
    const connection = this.shared?.isOpen ? this.shared : await deadline.race(this.connectShared());
    const sentAt = performance.now();
    let id = 0;
    try {
      return await deadline.wait((resolve, reject) => {
        id = readOne(connection, { dn, attributes }, this.schema, resolve, reject);
        return undefined;
      });
    } catch (error) {
      connection.abandon(id);
      // A request that spent its time in the queue says nothing about the connection.
      const silentMs = Math.min(connection.silentMs, performance.now() - sentAt);
      if (error instanceof TimedOut && silentMs >= this.settings.timeoutMs / 2) this.dropSilent(connection);
      throw error;
    }
  }

  private dropSilent(connection: Connection): void {
    const answeredOnlyTheBind = connection.responseCount === 0;
    if (answeredOnlyTheBind) this.servers.deprioritizeCurrent();
    connection.close(new ConnectionLost("the connection to the directory fell silent"));
    this.pool.closeIdle();
  }

  private connectShared(): Promise<Connection> {
    this.connecting ??= this.servers
      .connect()
      .then((connection) => {
        this.shared = connection;
        return connection;
      })
      .finally(() => {
        this.connecting = undefined;
      });
    return this.connecting;
  }

  /** Tries again if the server's answer has made requests move to another. */
  private async withRetry<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    // The first connection counts as a move too.
    const moveCount = Math.max(1, this.servers.moveCount);
    try {
      return await withOneRetry(work);
    } catch (error) {
      if (!(error instanceof ResultRefusal && mayLeaveFor(error.result))) throw error;
      await deadline.race(this.servers.failover.settled()).catch((reason: unknown) => {
        throw reason instanceof TimedOut ? error : reason;
      });
      if (moveCount === this.servers.moveCount) throw error;
      return work();
    }
  }

  /** Limits the work's time, and counts its outcome. */
  private async request<T>(signal: AbortSignal | undefined, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    const startedAt = performance.now();
    const deadline = new Deadline(this.settings.timeoutMs, signal);
    let outcome: keyof LdapClient["counts"] | undefined = "ok";
    try {
      const answer = await work(deadline);
      this.servers.requestSucceeded();
      return answer;
    } catch (error) {
      const refusal = asRefusal(error);
      if (refusal.code === "cancelled") outcome = undefined;
      else outcome = error instanceof Throttled ? "refused" : error instanceof TimedOut ? "timeout" : "error";
      this.servers.requests.failed(refusal);
      throw refusal;
    } finally {
      deadline.clear();
      if (outcome !== undefined) this.counts[outcome]++;
      if (outcome !== undefined && outcome !== "refused") this.durations.recordSince(startedAt);
    }
  }
}
