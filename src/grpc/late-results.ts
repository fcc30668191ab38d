import { lookupSize } from "../wire/lookup.js";
import { BatchResults, type Result, TOO_LARGE_RESULT } from "./batch-results.js";

/** The operations of one batch that wait for a source. It holds no more entries than a response can take. */
export class LateResults {
  private readonly waits: Promise<Result>[] = [];
  private bytes = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly failureOf: (error: unknown) => Result,
  ) {}

  get count(): number {
    return this.waits.length;
  }

  add(result: Promise<Result>): void {
    this.waits.push(result.then((ready) => this.admit(ready), this.failureOf));
  }

  /** A response with these results alone. */
  async alone(tag: number): Promise<Buffer> {
    const results = new BatchResults(this.maxBytes);
    for (const result of await Promise.all(this.waits)) results.add(result);
    return results.finish(tag);
  }

  /** A response with these results in the places that `early` kept for them. */
  async among(early: BatchResults, tag: number): Promise<Buffer> {
    return early.filledWith(await Promise.all(this.waits)).finish(tag);
  }

  private admit(result: Result): Result {
    if (!("encoded" in result)) return result;
    if (this.bytes + lookupSize(result) > this.maxBytes) return TOO_LARGE_RESULT;
    this.bytes += lookupSize(result);
    return result;
  }
}
