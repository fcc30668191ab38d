import type { Dn } from "../../../cache/record.js";
import { BatchRequest, PipelineRequest } from "../../../gen/ditcache/v1/entry_cache.js";
import { keyOrNone } from "../../../ldap/dn/dn.js";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import { Reservation } from "../../../runtime/memory/meter.js";
import type { Call } from "../call.js";
import type { Core } from "../core.js";
import type { Operations } from "../services/operations.js";
import { statusOf } from "../status.js";
import { BatchResults, type Result } from "./batch-results.js";
import { BufferPool } from "./buffer-pool.js";
import { EncodedBatch, type Kind } from "./encoded-batch.js";
import { PendingResults } from "./pending-results.js";

const DEFAULT_RESPONSE_BYTES = 4 * 2 ** 20;
const USUAL_RESULT_BYTES = 600;
/** Plain gets are prefetched and answered this many at a time. */
const RUN_LENGTH = 32;

/** How a batch is to be answered. */
interface Terms {
  readonly maxBytes: number;
  readonly tag: number;
  readonly defersMisses: boolean;
  /** For a caller that says when the response has been sent. */
  readonly spares: BufferPool | undefined;
}

/** Every operation has taken effect. The response may still wait for the disk or a source. */
export interface AppliedBatch {
  readonly response: Eventually<Buffer>;
  /** With `defer_misses`, a second response, to be sent after the first. */
  readonly deferred: Promise<Buffer> | undefined;
  /** How many operations wait for a source. */
  readonly lateCount: number;
  /** Frees the response's memory for the next one. */
  readonly onSent: () => void;
}

/** Runs the operations of a `Batch` call or a `Pipeline` message, in order. */
export class BatchRunner {
  private readonly spares = new BufferPool();

  constructor(
    private readonly operations: Operations,
    private readonly deps: Pick<Core, "admission" | "guard" | "scheduler" | "log">,
  ) {}

  runBatch(request: Buffer, call: Call): Eventually<Buffer> {
    const batch = new EncodedBatch(BatchRequest, request);
    const terms = { maxBytes: this.maxBytesOf(batch.numbers[0]), tag: 0, defersMisses: false, spares: undefined };
    return andThen(this.run(batch, terms, call), ({ response }) => response);
  }

  runPipelined(request: Buffer, call: Call): Eventually<AppliedBatch> {
    const batch = new EncodedBatch(PipelineRequest, request);
    const [tag, maxResponseBytes, defersMisses] = batch.numbers;
    const maxBytes = this.maxBytesOf(maxResponseBytes);
    return this.run(batch, { maxBytes, tag, defersMisses: defersMisses !== 0, spares: this.spares }, call);
  }

  private maxBytesOf(asked: number): number {
    const { admission, guard } = this.deps;
    return Math.min(asked || DEFAULT_RESPONSE_BYTES, admission.maxResponseBytes(guard.freeBytes));
  }

  /** If the call ends halfway, the writes are still made, since a lost removal would leave a stale entry. */
  private run(batch: EncodedBatch, terms: Terms, call: Call): Eventually<AppliedBatch> {
    const progress = { doneCount: 0, reservation: new Reservation(call.meter) };
    const applied = this.deps.scheduler.run(this.apply(batch, terms, call, progress), call);
    if (!(applied instanceof Promise)) return applied;
    return applied.catch(async (error: unknown) => {
      progress.reservation.set(0);
      await this.deps.scheduler.run(this.applyWrites(batch, progress.doneCount));
      throw error;
    });
  }

  private *apply(
    batch: EncodedBatch,
    { maxBytes, tag, defersMisses, spares }: Terms,
    call: Call,
    progress: { doneCount: number; readonly reservation: Reservation },
  ): Steps<AppliedBatch> {
    let length = Math.min(maxBytes, batch.count * USUAL_RESULT_BYTES);
    const { isContended } = call.meter;
    if (isContended) {
      length = Math.min(maxBytes, yield* this.sizeOfHits(batch));
      yield* waitFor(call.meter.reserve(length, progress.reservation, call.signal));
    }
    // A spare would make a small batch count as a large one, and those are evicted from a crowd.
    const buffer = spares === undefined || isContended ? Buffer.allocUnsafe(length) : spares.take(length);
    const results = new BatchResults(maxBytes, buffer);
    const late = new PendingResults(maxBytes, call, this.failureOf);
    let hasWritten = false;
    while (results.count < batch.count) {
      try {
        if (!this.answerPlainGets(batch, results, late)) {
          const operation = batch.operationAt(results.count);
          hasWritten ||= isWrite(operation);
          addResult(yield* this.perform(operation), results, late);
        }
      } catch (error) {
        results.add(this.failureOf(error));
      }
      progress.doneCount = results.count;
      progress.reservation.raiseTo(results.memoryBytes);
      yield hasWritten ? this.room() : undefined;
    }
    progress.reservation.set(0);
    const response = late.count === 0 || defersMisses ? results.finish(tag) : late.among(results, tag);
    return {
      response: hasWritten ? this.operations.tiers.cache.whenSettled(response) : response,
      deferred: defersMisses && late.count > 0 ? late.alone(tag) : undefined,
      lateCount: late.count,
      onSent: () => spares?.giveBack(buffer),
    };
  }

  private *sizeOfHits(batch: EncodedBatch): Steps<number> {
    let size = 0;
    for (let i = 0; i < batch.count; i++) {
      try {
        const operation = batch.looksLikeGetAt(i) ? batch.operationAt(i) : undefined;
        if (operation?.$case === "get") size += this.operations.sizeOf(operation.value);
      } catch {
        // It fails again, with its result, when it is performed.
      }
      yield;
    }
    return size;
  }

  private *applyWrites(batch: EncodedBatch, from: number): Steps<void> {
    for (let i = from; i < batch.count; i++) {
      try {
        const operation = batch.operationAt(i);
        if (isWrite(operation)) Promise.resolve(yield* this.perform(operation)).catch(this.failureOf);
      } catch (error) {
        this.failureOf(error);
      }
      yield this.room();
    }
  }

  private room(): Promise<void> | undefined {
    return this.operations.tiers.room() ?? undefined;
  }

  /** The fast path. False if the next operation is no plain get of a good DN. */
  private answerPlainGets(batch: EncodedBatch, results: BatchResults, late: PendingResults): boolean {
    const { operations } = this;
    const dns: Dn[] = [];
    for (let i = results.count; i < batch.count && dns.length < RUN_LENGTH; i++) {
      const text = batch.dnOfPlainGetAt(i);
      const key = text === undefined ? undefined : keyOrNone(text, operations.fields.schema);
      if (text === undefined || key === undefined) break;
      dns.push({ text, key });
    }
    const guesses = dns.length > 1 ? operations.tiers.cache.prefetch(dns.map(({ key }) => key)) : [];
    for (let i = 0; i < dns.length; i++)
      addResult(operations.tiers.getByDn(dns[i] as Dn, false, guesses[i]), results, late);
    return dns.length > 0;
  }

  private readonly failureOf = (error: unknown): Result => {
    const { code, details } = statusOf(error, this.deps.log);
    return { $case: "failure", value: { code, message: details } };
  };

  private *perform({ $case, value }: Kind): Steps<Eventually<Result>> {
    const { operations } = this;
    switch ($case) {
      case "get":
        return operations.get(value);
      case "contains":
        return { $case, value: operations.contains(value) };
      case "put":
        return andThen(operations.put(value), (response) => ({ $case, value: response }));
      case "putIfAbsent":
        return andThen(operations.putIfAbsent(value), (response) => ({ $case, value: response }));
      case "remove":
        return andThen(operations.remove(value), (response) => ({ $case, value: response }));
      case "clearSubtree": {
        const result = andThen(operations.clearSubtree(value), (response) => ({ $case, value: response }));
        // A wait for Redis must not hold up the operations behind it.
        return operations.tiers.shared === undefined ? yield* waitFor(result) : result;
      }
    }
  }
}

function isWrite({ $case }: Kind): boolean {
  return $case !== "get" && $case !== "contains";
}

function addResult(result: Eventually<Result>, results: BatchResults, late: PendingResults): void {
  if (!(result instanceof Promise)) return void results.add(result);
  results.keepPlace();
  late.add(result);
}
