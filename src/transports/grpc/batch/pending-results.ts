import { Reservation } from "../../../runtime/memory/meter.js";
import { lookupSize } from "../../../wire/lookup.js";
import type { Call } from "../call.js";
import { BatchResults, type Result, TOO_LARGE_RESULT } from "./batch-results.js";

/** The memory of the promises of one waiting operation. */
const WAIT_BYTES = 500;

/** The operations of one batch that wait for a source. It holds no more entries than a response can take. */
export class PendingResults {
  private readonly waits: Promise<Result>[] = [];
  private readonly reservation: Reservation;
  private entryBytes = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly call: Call,
    private readonly failureOf: (error: unknown) => Result,
  ) {
    this.reservation = new Reservation(call.meter);
  }

  get count(): number {
    return this.waits.length;
  }

  add(result: Promise<Result>): void {
    this.waits.push(result.then((ready) => this.admit(ready), this.failureOf));
    this.weigh();
  }

  /** These results alone. */
  async alone(): Promise<BatchResults> {
    const results = new BatchResults(this.maxBytes);
    for (const result of await this.all()) results.add(result);
    return results;
  }

  /** These results in place of the placeholders in `early`. */
  async among(early: BatchResults): Promise<BatchResults> {
    this.call.meter.hold(early.memoryBytes);
    const pending = await this.all();
    this.call.meter.release(early.memoryBytes);
    return early.filledWith(pending);
  }

  private async all(): Promise<Result[]> {
    const results = await Promise.all(this.waits);
    this.reservation.set(0);
    this.call.signal.throwIfAborted();
    return results;
  }

  private admit(result: Result): Result {
    const size = "encodedUser" in result ? result.encodedUser.length : "encoded" in result ? lookupSize(result) : 0;
    if (this.entryBytes + size > this.maxBytes) return TOO_LARGE_RESULT;
    this.entryBytes += size;
    this.weigh();
    return result;
  }

  private weigh(): void {
    this.reservation.set(this.count * WAIT_BYTES + this.entryBytes);
  }
}
