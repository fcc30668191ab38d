import type { Entry } from "../../../ldap/entry.js";
import {
  search as encodeSearch,
  MANAGE_DSA_IT,
  MAX_INT,
  type SearchRequest,
  SUBENTRIES,
} from "../../../ldap/protocol/requests.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import { NO_SUCH_OBJECT, SIZE_LIMIT_EXCEEDED, SUCCESS } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Connection } from "./connection.js";
import type { ConnectionPool } from "./connection-pool.js";
import type { Deadline } from "./deadline.js";
import { mayMatchDynamicGroups, onlyDynamicGroups } from "./dynamic-groups.js";
import { ConnectionLost, ResultRefusal, TimedOut } from "./failures.js";
import { SearchPass } from "./search-pass.js";
import { type Pass, type PassOutcome, type Plan, planSearch } from "./search-plan.js";
import { SeenDns } from "./seen-dns.js";
import type { Semaphore } from "./semaphore.js";
import type { Servers } from "./servers.js";

export interface Page {
  entries: Entry[];
  /** On the last page only, which may be empty. */
  end?: SearchEnd;
  /** With the end "references": a URL for each. */
  references?: readonly string[];
}

export interface SearchParts {
  readonly servers: Servers;
  readonly pool: ConnectionPool;
  readonly permits: Semaphore;
  readonly schema: Schema;
}

/** Makes the passes that `planSearch` asks for, all on one server, and hands out each entry once. */
export class MultiPassSearch {
  private plan: Plan | undefined;
  /** The pass that is under way, or else due. */
  private wanted: Pass = {};
  private pass: SearchPass | undefined;
  private passCount = 0;
  private connection: Connection | undefined;
  private moveCount: number | undefined;
  private readonly seen = new SeenDns();
  private entryCount = 0;
  private references: readonly string[] = [];

  constructor(
    private readonly request: SearchRequest,
    private readonly parts: SearchParts,
  ) {}

  /** A page before the last may be empty. */
  async next(deadline: Deadline): Promise<Page> {
    for (;;) {
      const pass = this.pass ?? (await this.beginPass(deadline));
      const { entries, outcome } = await this.read(pass, deadline);
      const fresh = await this.parts.servers.scheduler.run(this.unseen(entries));
      const excess = this.entryCount - (this.request.sizeLimit || Infinity);
      if (excess > 0) return { entries: fresh.slice(0, -excess), end: "size_limit" };
      const end = outcome && (await this.endPass(pass, outcome));
      if (end === "references") return { entries: fresh, end, references: this.references };
      if (end !== undefined) return { entries: fresh, end };
      if (outcome === undefined || entries.length > 0) return { entries: fresh };
    }
  }

  /** Call it while the consumer has a page, and call the function returned when it wants the next. */
  park(): () => void {
    const { connection } = this;
    if (connection === undefined) return () => {};
    const { pool, servers } = this.parts;
    const unpark = pool.park(connection);
    // A server that cannot send the rest of an unpaged result keeps a thread waiting. Between pages it does not.
    const hangUp = (): void => {
      if (this.isResumable && this.pass?.result === undefined) connection.close();
    };
    const timer = setTimeout(hangUp, 2 * servers.settings.timeoutMs).unref();
    return () => {
      unpark();
      clearTimeout(timer);
    };
  }

  release(): void {
    const { connection, pass } = this;
    if (connection === undefined) return;
    if (pass !== undefined && pass.result === undefined) connection.close();
    this.parts.pool.giveBack(connection);
    this.connection = undefined;
  }

  /** Before the first entry, the caller starts over instead, which it may do on any server. */
  private get isResumable(): boolean {
    return this.passCount === 1 && this.pass !== undefined && this.entryCount > 0 && this.seen.hasAll;
  }

  private async beginPass(deadline: Deadline): Promise<SearchPass> {
    const { servers, pool, schema } = this.parts;
    const { request, wanted } = this;
    const filter = wanted.onlyDynamicGroups ? onlyDynamicGroups(request.filter) : request.filter;
    // slapd applies its soft limit to a request that names none, and otherwise its hard one. It refuses some limits on
    // a paged request, so there the entries are only counted here.
    const sizeLimit = wanted.pageSize === undefined ? request.sizeLimit || MAX_INT : 0;
    const encoded = await servers.scheduler.run(encodeSearch({ ...request, filter, sizeLimit }));
    if (this.connection?.isOpen === false) this.release();
    this.connection ??= await pool.borrow(deadline);
    this.moveCount ??= servers.moveCount;
    // Replicas lag each other, so a result that is put together from two might be neither's.
    if (this.moveCount !== servers.moveCount)
      throw new ConnectionLost("requests moved to another server during a search");
    const controls = [...(request.manageDsaIt ? [MANAGE_DSA_IT] : []), ...(request.subentries ? [SUBENTRIES] : [])];
    this.pass = new SearchPass(this.connection, { encoded, controls, pageSize: wanted.pageSize }, schema);
    this.passCount++;
    return this.pass;
  }

  private async read(pass: SearchPass, deadline: Deadline): Promise<{ entries: Entry[]; outcome?: PassOutcome }> {
    const { permits, pool } = this.parts;
    try {
      const { entries, result } = await permits.run(deadline, () => pass.next(deadline));
      const { entryCount, pageCount } = pass;
      return result === undefined ? { entries } : { entries, outcome: { result, entryCount, pageCount } };
    } catch (error) {
      const isLost = error instanceof ConnectionLost;
      if (isLost || error instanceof TimedOut) pool.closeIdle();
      // Servers hang up on a reader that is slow, as `park` does.
      if (!isLost || !this.isResumable) throw error;
      return { entries: [], outcome: { result: undefined, entryCount: pass.entryCount, pageCount: 0 } };
    }
  }

  private *unseen(entries: readonly Entry[]): Steps<Entry[]> {
    // Most searches end with their first page, and need no record.
    const isOnlyPage = this.passCount === 1 && this.entryCount === 0 && this.pass?.result?.code === SUCCESS;
    const isNew = (dn: string): boolean =>
      isOnlyPage || (this.passCount === 1 && !this.seen.hasAll) || this.seen.add(dn);
    const fresh: Entry[] = [];
    for (const entry of entries) {
      if (isNew(entry.dn)) fresh.push(entry);
      yield;
    }
    this.entryCount += fresh.length;
    return fresh;
  }

  /** Returns undefined if another pass is due. */
  private async endPass(pass: SearchPass, outcome: PassOutcome): Promise<Page["end"]> {
    const { result } = outcome;
    const isFirst = this.passCount === 1;
    this.pass = undefined;
    // Each pass meets the same references, as far as it gets.
    if (pass.references.length > this.references.length) this.references = pass.references;
    const complete = this.references.length > 0 ? "references" : "complete";
    if (isFirst && result?.code === SUCCESS) return complete;
    if (isFirst && result?.code === NO_SUCH_OBJECT && this.entryCount === 0) return "no_such_base";
    if (result?.code === SIZE_LIMIT_EXCEEDED && this.entryCount === (this.request.sizeLimit || Infinity))
      return "size_limit";

    this.plan ??= await this.planAfter(outcome);
    const step = this.plan.next(outcome);
    if (step.done) return step.value === "complete" ? complete : step.value;
    if (this.seen.hasAll) {
      this.wanted = step.value;
      return undefined;
    }
    // Another pass would repeat entries.
    if (result === undefined || result.code === SUCCESS || result.code === SIZE_LIMIT_EXCEEDED) return "size_limit";
    throw new ResultRefusal(result);
  }

  private async planAfter(first: PassOutcome): Promise<Plan> {
    const { servers, schema } = this.parts;
    return planSearch(first, await servers.scheduler.run(mayMatchDynamicGroups(this.request.filter, schema)));
  }
}
