import type { Failure } from "../gen/ditcache/v1/entry_cache.js";
import { type Lookup, lookupSize } from "../wire/lookup.js";
import { BatchResults, TOO_LARGE_FAILURE } from "./batch-results.js";

export type LateResult = Lookup | Failure;

/** The gets of one batch that wait for a source. It holds no more entries than a response can take. */
export class LateResults {
  private readonly waits: Promise<LateResult>[] = [];
  private bytes = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly failureOf: (error: unknown) => Failure,
  ) {}

  get isEmpty(): boolean {
    return this.waits.length === 0;
  }

  add(lookup: Promise<Lookup>): void {
    this.waits.push(lookup.then((ready) => this.admit(ready), this.failureOf));
  }

  /** A response with these results alone. */
  async alone(tag: number): Promise<Buffer> {
    const results = new BatchResults(this.maxBytes);
    for (const result of await Promise.all(this.waits)) results.addLate(result);
    return results.finish(tag);
  }

  /** A response with these results in the places that `early` kept for them. */
  async among(early: BatchResults, tag: number): Promise<Buffer> {
    return early.filledWith(await Promise.all(this.waits)).finish(tag);
  }

  private admit(lookup: Lookup): LateResult {
    if (!("encoded" in lookup)) return lookup;
    if (this.bytes + lookupSize(lookup) > this.maxBytes) return TOO_LARGE_FAILURE;
    this.bytes += lookupSize(lookup);
    return lookup;
  }
}
