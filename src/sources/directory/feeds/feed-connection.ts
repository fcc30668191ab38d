import type { Entry } from "../../../ldap/entry.js";
import type { Response } from "../../../ldap/protocol/responses.js";
import { SEARCH_REFERENCE } from "../../../ldap/protocol/responses.js";
import type { Schema } from "../../../ldap/schema/schema.js";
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

  /** Starts a search that does not end. If `receive` throws, so does every wait. */
  listen(search: Buffer, control: Buffer, receive: (response: Response) => Steps<void>): void {
    function* receiveUnlessReference(response: Response): Steps<void> {
      if (response.tag !== SEARCH_REFERENCE) yield* receive(response);
    }
    this.connection.send(search, control, { receive: receiveUnlessReference, fail: (reason) => this.close(reason) });
  }

  /** Waits for what the server owes, for as long as it keeps sending. */
  expect<T>(begin: (resolve: (value: T) => void, reject: (reason: Refusal) => void) => unknown): Promise<T> {
    let timer: NodeJS.Timeout;
    const check = (): void => {
      const leftMs = this.timeoutMs - this.connection.silentMs;
      if (leftMs > 0) timer = setTimeout(check, leftMs);
      else this.close(new Refusal("unavailable", `the directory has been silent for ${this.timeoutMs} ms`));
    };
    timer = setTimeout(check, this.timeoutMs);
    return this.wait(begin).finally(() => clearTimeout(timer));
  }

  sleep(delayMs: number): Promise<void> {
    let timer: NodeJS.Timeout;
    return this.wait<void>((resolve) => {
      timer = setTimeout(resolve, delayMs);
    }).finally(() => clearTimeout(timer));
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
