import type { Socket } from "node:net";
import type { Logger } from "pino";
import type { Entry } from "../../../ldap/entry.js";
import { describeResult, isOverload, mayBeServerFault, REFERRAL, type Result } from "../../../ldap/protocol/results.js";
import { standardSchema } from "../../../ldap/schema/schema.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import type { CertificateExpiry } from "./certificate-expiry.js";
import type { Connection } from "./connection.js";
import { Deadline } from "./deadline.js";
import type { Server } from "./dial.js";
import { ResultRefusal } from "./failures.js";
import { readOne } from "./read-one.js";

/** A connection after its bind. */
export interface Bound {
  readonly server: Server;
  readonly socket: Socket;
  readonly connection: Connection;
  readonly accountDn: string | undefined;
  readonly expiry: CertificateExpiry | undefined;
}

/** What `Servers` does for a failover. */
export interface Moves {
  current(): Server | undefined;
  others(): AsyncIterable<Server>;
  /** Requests do not move to the server by this alone. */
  open(server: Server): Promise<Bound>;
  move(from: Server, to: Bound): Promise<void>;
}

export interface FailoverSettings {
  timeoutMs: number;
  /** The entry that is read to learn whether a server serves. Without it, the root DSE is. */
  readonly base?: { readonly text: string };
}

/** For this long after a move, the new server is left only if it fails the test read too. */
const HOLD_MS = 5 * 60_000;
const RETEST_MS = 1000;
/** The back-off starts afresh after this long without trouble. */
const QUIET_MS = 60_000;

export function mayLeaveFor(result: Result): boolean {
  return isOverload(result) || mayBeServerFault(result);
}

/**
 * Leaves a server that takes connections but does not serve. A move empties the cache, so it is made only to a server
 * that has just answered a test read. If none does, requests stay where they are, and what is cached stays usable.
 */
export class Failover {
  private review: Promise<void> | undefined;
  private nextReviewAt = -Infinity;
  private heldUntil = -Infinity;
  private readonly backOff = new BackOff(500, 10_000);

  constructor(
    private readonly moves: Moves,
    private readonly settings: FailoverSettings,
    private readonly log: Logger,
  ) {}

  searchFailed(result: Result): void {
    if (!mayLeaveFor(result)) return;
    const isCertain = isOverload(result) && performance.now() >= this.heldUntil;
    this.start(`it answered ${describeResult({ ...result, diagnostic: "" })}`, isCertain);
  }

  /** A search has timed out, which may be its own fault or the server's. */
  suspect(): void {
    this.start("it does not answer in time", false);
  }

  /** Resolves once requests have moved, or it is clear that they stay. */
  async settled(): Promise<void> {
    await this.review;
  }

  private start(cause: string, isCertain: boolean): void {
    const current = this.moves.current();
    const now = performance.now();
    if (current === undefined || this.review !== undefined || now < this.nextReviewAt) return;
    if (now > this.nextReviewAt + QUIET_MS) this.backOff.reset();
    this.review = this.leave(current, cause, isCertain).then((pauseMs) => {
      this.nextReviewAt = performance.now() + pauseMs;
      this.review = undefined;
    });
  }

  /** Returns how long to wait before the next review. */
  private async leave(current: Server, cause: string, isCertain: boolean): Promise<number> {
    let hasFailed = isCertain;
    for await (const other of this.moves.others()) {
      // Tested only here, since there is no point if it is the only server.
      hasFailed ||= (await this.test(current, false)) === undefined;
      if (!hasFailed) return RETEST_MS;
      const serving = await this.test(other, true);
      if (serving === undefined) continue;
      this.log.warn({ from: current.url, to: other.url }, `leaving a directory server for the next, because ${cause}`);
      // The jitter keeps a fleet from moving as one.
      this.heldUntil = performance.now() + HOLD_MS * (1 + Math.random());
      await this.moves.move(current, serving);
      break;
    }
    return this.backOff.nextMs();
  }

  /**
   * Reads the base entry over a connection of its own, which it closes. Undefined if the server does not serve.
   * `needsBase` rules out a replica that is still empty, which would call everyone absent.
   */
  private async test(server: Server, needsBase: boolean): Promise<Bound | undefined> {
    const bound = await this.moves.open(server).catch(() => undefined);
    if (bound === undefined) return undefined;
    const request = { dn: this.settings.base?.text ?? "", attributes: ["1.1"] };
    const deadline = new Deadline(this.settings.timeoutMs);
    try {
      const entry = await deadline.wait<Entry | undefined>(
        (resolve, reject) => void readOne(bound.connection, request, standardSchema, resolve, reject),
      );
      return entry === undefined && needsBase ? undefined : bound;
    } catch (error) {
      // An account need not be allowed to read the base entry itself.
      const isAnswer = error instanceof ResultRefusal && !mayLeaveFor(error.result) && error.result.code !== REFERRAL;
      return isAnswer ? bound : undefined;
    } finally {
      deadline.clear();
      bound.connection.close();
    }
  }
}
