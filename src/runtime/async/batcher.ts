import type { Clock } from "../clock.js";
import type { Eventually } from "./eventually.js";

export interface BatcherLimits {
  /** The most items in one batch. */
  readonly items: number;
  readonly bytes: number;
  /** An item that has been queued for longer than this is rejected. */
  readonly waitMs: number;
}

interface Waiting<Item, Result> {
  readonly item: Item;
  readonly bytes: number;
  readonly since: number;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/** Queue lengths, in batches. Above the first, `room` makes producers wait; above the second, `add` rejects. */
const BACKPRESSURE_BATCHES = 2;
const MAX_QUEUED_BATCHES = 40;

/** Gathers items, and works on them in order, one batch at a time. */
export class Batcher<Item, Result> {
  private readonly queue: Waiting<Item, Result>[] = [];
  private bytes = 0;
  /** Resolves when the current batch is done. */
  private running: Promise<void> | undefined;

  constructor(
    /** Gives one result for each item. */
    private readonly work: (items: Item[]) => Promise<Result[]>,
    private readonly limits: BatcherLimits,
    private readonly clock: Clock,
  ) {}

  add(item: Item, bytes = 0): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.holdsMoreThan(MAX_QUEUED_BATCHES)) throw new Error("too much is waiting to be sent");
      this.queue.push({ item, bytes, since: this.clock.now(), resolve, reject });
      this.bytes += bytes;
      // Start in the next turn of the event loop, so that the items added in this turn share a batch.
      this.running ??= new Promise<void>(setImmediate).then(() => this.runNext());
    });
  }

  room(): Eventually<void> {
    return this.holdsMoreThan(BACKPRESSURE_BATCHES) ? this.running?.then(() => this.room()) : undefined;
  }

  private holdsMoreThan(batches: number): boolean {
    return this.queue.length > batches * this.limits.items || this.bytes > batches * this.limits.bytes;
  }

  private async runNext(): Promise<void> {
    const batch = this.takeBatch();
    try {
      const results = batch.length === 0 ? [] : await this.work(batch.map(({ item }) => item));
      for (const [i, { resolve }] of batch.entries()) resolve(results[i] as Result);
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.running = this.queue.length === 0 ? undefined : Promise.resolve().then(() => this.runNext());
  }

  private takeBatch(): Waiting<Item, Result>[] {
    const { items, bytes, waitMs } = this.limits;
    const oldest = this.clock.now() - waitMs;
    const batch: Waiting<Item, Result>[] = [];
    let batchBytes = 0;
    let taken = 0;
    for (const waiting of this.queue) {
      if (batch.length === items || batchBytes >= bytes) break;
      taken++;
      this.bytes -= waiting.bytes;
      if (waiting.since < oldest) {
        waiting.reject(new Error(`it waited more than ${waitMs} ms to be sent`));
      } else {
        batch.push(waiting);
        batchBytes += waiting.bytes;
      }
    }
    this.queue.splice(0, taken);
    return batch;
  }
}
