import type { Entry } from "../../../ldap/entry.js";
import { integer, octets } from "../../../ldap/protocol/ber.js";
import { control, PAGED_RESULTS } from "../../../ldap/protocol/requests.js";
import {
  type Response,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  SEARCH_REFERENCE,
  takeControl,
} from "../../../ldap/protocol/responses.js";
import { type Result, SUCCESS } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Connection, Receiver } from "./connection.js";
import type { Deadline } from "./deadline.js";

export interface PassRequest {
  readonly encoded: Buffer;
  readonly controls: readonly Buffer[];
  /** Undefined: the paged results control (RFC 2696) is not sent. */
  readonly pageSize: number | undefined;
}

const MAX_REFERENCES = 20_000;
const MAX_URL_LENGTH = 1024;
/** With this much in hand, reading waits for the consumer. */
const MAX_HELD_ENTRIES = 1000;
const MAX_HELD_BYTES = 2 ** 20;

/** One pass over a search's result, from its first entry on, on a connection that nothing else uses. */
export class SearchPass implements Receiver {
  /** How the server ended the pass. Once it is set, the connection is fit for another. */
  result: Result | undefined;
  entryCount = 0;
  /** The pages that ended with the promise of another. */
  pageCount = 0;
  /** The first URL of each continuation reference. */
  readonly references: string[] = [];

  private entries: Entry[] = [];
  private heldBytes = 0;
  private cookie: Buffer = Buffer.alloc(0);
  private isAsking = false;
  private failure: Refusal | undefined;
  private wakeConsumer: (() => void) | undefined;
  private resumeReading: (() => void) | undefined;

  constructor(
    readonly connection: Connection,
    private readonly request: PassRequest,
    private readonly schema: Schema,
  ) {}

  /** The next entries, which are the last if they come with a result. */
  async next(deadline: Deadline): Promise<{ entries: Entry[]; result: Result | undefined }> {
    if (!this.isAsking && !this.isReady) this.ask();
    this.resumeReading?.();
    if (!this.isReady) {
      await deadline.wait<void>((resolve) => {
        this.wakeConsumer = resolve;
        return undefined;
      });
    }
    if (this.failure !== undefined) throw this.failure;
    const { entries, result } = this;
    this.entries = [];
    this.heldBytes = 0;
    return { entries, result };
  }

  *receive(response: Response): Steps<void> {
    if (response.tag === SEARCH_REFERENCE) {
      if (this.references.length < MAX_REFERENCES) this.references.push(response.body.text().slice(0, MAX_URL_LENGTH));
      return;
    }
    if (response.tag !== SEARCH_ENTRY) {
      this.endPage(response);
      return this.wakeConsumer?.();
    }
    const bytes = response.body.bytesLeft;
    const entry = yield* readEntry(response, this.schema);
    this.entries.push(entry);
    this.entryCount++;
    this.heldBytes += bytes;
    if (!this.isReady || this.failure !== undefined) return;
    this.wakeConsumer?.();
    yield* waitFor(
      new Promise<void>((resolve) => {
        this.resumeReading = resolve;
      }),
    );
  }

  fail(reason: Refusal): void {
    this.failure = reason;
    this.wakeConsumer?.();
    this.resumeReading?.();
  }

  private get isReady(): boolean {
    const isFull = this.entries.length >= MAX_HELD_ENTRIES || this.heldBytes >= MAX_HELD_BYTES;
    return isFull || this.result !== undefined || this.failure !== undefined;
  }

  private ask(): void {
    const { encoded, controls, pageSize } = this.request;
    const paging =
      pageSize === undefined ? [] : [control(PAGED_RESULTS, false, [integer(pageSize), octets(this.cookie)])];
    const all = [...paging, ...controls];
    this.connection.send(encoded, all.length > 0 ? Buffer.concat(all) : undefined, this);
    this.isAsking = true;
  }

  private endPage(response: Response): void {
    const result = readResult(response, SEARCH_DONE);
    this.isAsking = false;
    if (result.code === SUCCESS && this.request.pageSize !== undefined) {
      const paging = takeControl(response, PAGED_RESULTS);
      if (paging === undefined && this.pageCount > 0)
        throw new Refusal("unavailable", "the directory broke off a paged search");
      paging?.integer(); // An estimate of the total.
      this.cookie = Buffer.from(paging?.bytes() ?? []);
      if (this.cookie.length > 0) return void this.pageCount++;
    }
    this.result = result;
  }
}
