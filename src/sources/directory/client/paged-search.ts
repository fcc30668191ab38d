import type { Entry } from "../../../ldap/entry.js";
import { integer, octets } from "../../../ldap/protocol/ber.js";
import { control } from "../../../ldap/protocol/requests.js";
import {
  type Response,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  SEARCH_REFERENCE,
  takeControl,
} from "../../../ldap/protocol/responses.js";
import { NO_SUCH_OBJECT, SIZE_LIMIT_EXCEEDED, SUCCESS } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Connection, Receiver } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { ResultRefusal } from "./failures.js";

export interface Page {
  entries: Entry[];
  /** On the last page only (which may be empty). With "references", the server left parts of the scope to others. */
  end?: "complete" | "size_limit" | "references";
}

const PAGED_RESULTS = "1.2.840.113556.1.4.319";
const PAGE_ENTRIES = 500;
/** A server need not page, and entries may be huge. With this much in hand, reading waits for the consumer. */
const MAX_HELD_ENTRIES = 2 * PAGE_ENTRIES;
const MAX_HELD_BYTES = 2 ** 20;

/** One search with paged results (RFC 2696), on a connection that nothing else uses. */
export class PagedSearch implements Receiver {
  /** The server has ended the search, so the connection is fit for another. */
  isFinished = false;

  private entries: Entry[] = [];
  private heldBytes = 0;
  private entryCount = 0;
  private end: Page["end"];
  private cookie: Buffer = Buffer.alloc(0);
  private hasReferences = false;
  private isAsking = false;
  private failure: Refusal | undefined;
  private wakeConsumer: (() => void) | undefined;
  private resumeReading: (() => void) | undefined;

  constructor(
    readonly connection: Connection,
    private readonly request: {
      readonly encoded: Buffer;
      readonly sizeLimit: number;
      readonly controls: readonly Buffer[];
    },
    private readonly schema: Schema,
  ) {}

  async next(deadline: Deadline): Promise<Page> {
    if (!this.isAsking && !this.isReady) {
      const paging = control(PAGED_RESULTS, false, [integer(PAGE_ENTRIES), octets(this.cookie)]);
      this.connection.send(this.request.encoded, Buffer.concat([paging, ...this.request.controls]), this);
      this.isAsking = true;
    }
    this.resumeReading?.();
    if (!this.isReady) {
      await deadline.wait<void>((resolve) => {
        this.wakeConsumer = resolve;
        return undefined;
      });
    }
    if (this.failure !== undefined) throw this.failure;
    const { entries, end } = this;
    this.entries = [];
    this.heldBytes = 0;
    return end === undefined ? { entries } : { entries, end };
  }

  *receive(response: Response): Steps<void> {
    if (this.end !== undefined) return;
    if (response.tag === SEARCH_REFERENCE) {
      this.hasReferences = true;
      return;
    }
    if (response.tag !== SEARCH_ENTRY) {
      this.endPage(response);
    } else if (++this.entryCount > (this.request.sizeLimit || Infinity)) {
      // Some servers apply the limit to each page.
      this.end = "size_limit";
    } else {
      const bytes = response.body.bytesLeft;
      const entry = yield* readEntry(response, this.schema);
      this.entries.push(entry);
      this.heldBytes += bytes;
      if (!this.isReady) return;
      this.wakeConsumer?.();
      return yield* waitFor(
        new Promise<void>((resolve) => {
          this.resumeReading = resolve;
        }),
      );
    }
    this.wakeConsumer?.();
  }

  fail(reason: Refusal): void {
    if (this.end === undefined) this.failure = reason;
    this.wakeConsumer?.();
    this.resumeReading?.();
  }

  private get isReady(): boolean {
    const isFull = this.entries.length >= MAX_HELD_ENTRIES || this.heldBytes >= MAX_HELD_BYTES;
    return isFull || this.end !== undefined || this.failure !== undefined;
  }

  private endPage(response: Response): void {
    const result = readResult(response, SEARCH_DONE);
    const wasPaging = this.cookie.length > 0;
    this.isAsking = false;
    if (result.code === SUCCESS) {
      const paging = takeControl(response, PAGED_RESULTS);
      if (paging === undefined && wasPaging) throw new Refusal("unavailable", "the directory broke off a paged search");
      paging?.integer(); // An estimate of the total.
      this.cookie = Buffer.from(paging?.bytes() ?? []);
      if (this.cookie.length === 0) this.end = this.hasReferences ? "references" : "complete";
    } else if (result.code === SIZE_LIMIT_EXCEEDED) {
      this.end = "size_limit";
    } else if (result.code === NO_SUCH_OBJECT && this.entryCount === 0 && !wasPaging) {
      this.end = "complete";
    } else {
      throw new ResultRefusal(result);
    }
    this.isFinished = this.end !== undefined;
  }
}
