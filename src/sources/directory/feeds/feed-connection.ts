import type { Entry } from "../../../ldap/entry.js";
import {
  search as encodeSearch,
  MANAGE_DSA_IT,
  type SearchRequest,
  searchAll,
} from "../../../ldap/protocol/requests.js";
import {
  type Response,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  SEARCH_REFERENCE,
} from "../../../ldap/protocol/responses.js";
import type { Result } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { runToCompletion } from "../../../ldap/work.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Connection } from "../client/connection.js";
import { readOne } from "../client/read-one.js";

/** A feed's own connection. Any failure ends it, and so does silence while an answer is due. */
export class FeedConnection {
  private readonly waits = new Set<(reason: Refusal) => void>();

  constructor(
    private readonly connection: Connection,
    private readonly timeoutMs: number,
    private readonly schema: Schema,
  ) {}

  read(dn: string, attributes: readonly string[]): Promise<Entry | undefined> {
    return this.expect((resolve, reject) => readOne(this.connection, { dn, attributes }, this.schema, resolve, reject));
  }

  /** Hands each entry to `take`, between two of the feed's messages. Referral objects count as entries. */
  search(request: Omit<SearchRequest, "sizeLimit">, take: (entry: Entry) => Steps<void>): Promise<Result> {
    const { schema } = this;
    return this.expect((resolve) => {
      this.listen(runToCompletion(encodeSearch({ ...request, sizeLimit: 0 })), undefined, function* (response) {
        if (response.tag === SEARCH_ENTRY) yield* take(yield* readEntry(response, schema));
        else resolve(readResult(response, SEARCH_DONE));
      });
    });
  }

  /** Runs the steps between two of the feed's messages, after all that the server has sent so far. */
  inOrder(steps: Steps<void>): Promise<void> {
    return this.expect((resolve) => {
      this.listen(searchAll("", "base", ["1.1"]), undefined, function* ({ tag }) {
        if (tag === SEARCH_DONE) resolve(yield* steps);
      });
    });
  }

  /**
   * Starts a search that need not end. If `receive` throws, so does every wait. With ManageDsaIT the server reports a
   * referral object as an entry, and a dynamic group as it is stored.
   */
  listen(search: Buffer, control: Buffer | undefined, receive: (response: Response) => Steps<void>): void {
    function* receiveUnlessReference(response: Response): Steps<void> {
      if (response.tag !== SEARCH_REFERENCE) yield* receive(response);
    }
    const controls = Buffer.concat(control === undefined ? [MANAGE_DSA_IT] : [control, MANAGE_DSA_IT]);
    this.connection.send(search, controls, { receive: receiveUnlessReference, fail: (reason) => this.close(reason) });
  }

  /** Waits for what the server owes, for as long as it keeps sending. */
  expect<T>(
    begin: (resolve: (value: T) => void, reject: (reason: Refusal) => void) => unknown,
    timeoutMs: number = this.timeoutMs,
  ): Promise<T> {
    let timer: NodeJS.Timeout;
    const check = (): void => {
      const leftMs = timeoutMs - this.connection.silentMs;
      if (leftMs > 0) timer = setTimeout(check, leftMs);
      else this.close(new Refusal("unavailable", `the directory has been silent for ${timeoutMs} ms`));
    };
    timer = setTimeout(check, timeoutMs);
    return this.wait(begin).finally(() => clearTimeout(timer));
  }

  sleep(delayMs: number): Promise<void> {
    let timer: NodeJS.Timeout;
    return this.wait<void>((resolve) => {
      timer = setTimeout(resolve, delayMs);
    }).finally(() => clearTimeout(timer));
  }

  get isOpen(): boolean {
    return this.connection.isOpen;
  }

  checkOpen(): void {
    if (this.connection.closedBy !== undefined) throw this.connection.closedBy;
  }

  close(reason: Refusal): void {
    this.connection.close(reason);
    for (const reject of this.waits) reject(reason);
    this.waits.clear();
  }

  private wait<T>(begin: (resolve: (value: T) => void, reject: (reason: Refusal) => void) => unknown): Promise<T> {
    let interrupt: (reason: Refusal) => void;
    return new Promise<T>((resolve, reject) => {
      interrupt = reject;
      this.checkOpen();
      this.waits.add(reject);
      begin(resolve, reject);
    }).finally(() => this.waits.delete(interrupt));
  }
}
