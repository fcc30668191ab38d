import type { Logger } from "pino";
import type { Dn } from "../cache/record.js";
import { BatchRequest, type Operation as Decoded, PipelineRequest } from "../gen/ditcache/v1/entry_cache.js";
import { keyOrNone } from "../ldap/dn.js";
import { andThen, type Eventually } from "../runtime/eventually.js";
import { Holding } from "../runtime/meter.js";
import { type Pacer, type Steps, waitFor } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import { type SplitBatch, splitBatch } from "../wire/batch-request.js";
import { MAX_RESPONSE_BYTES } from "../wire/limits.js";
import { Operation } from "../wire/operation.js";
import { dnOfPlainGet } from "../wire/plain-get.js";
import { BatchResults, type Result } from "./batch-results.js";
import type { Call } from "./call.js";
import { LateResults } from "./late-results.js";
import { decodeRequest, malformedRequest } from "./method.js";
import type { Operations } from "./operations.js";
import { SpareBuffers } from "./spare-buffers.js";
import { statusOf } from "./status.js";

const MAX_OPERATIONS = 10_000;
const DEFAULT_RESPONSE_BYTES = 4 * 2 ** 20;
const USUAL_RESULT_BYTES = 600;
/** Plain gets are prefetched and answered this many at a time. */
const RUN_LENGTH = 32;

type Kind = NonNullable<Decoded["kind"]>;

/** How a batch is to be answered. */
interface Terms {
  readonly maxBytes: number;
  readonly tag: number;
  readonly defersMisses: boolean;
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
  private readonly spares = new SpareBuffers();

  constructor(
    private readonly operations: Operations,
    private readonly pacer: Pacer,
    private readonly log: Logger,
  ) {}

  runBatch(request: Buffer, call: Call): Eventually<Buffer> {
    const batch = split(BatchRequest, request);
    const terms = { maxBytes: maxBytesOf(batch.numbers[0]), tag: 0, defersMisses: false };
    const applied = this.run(batch, terms, Buffer.allocUnsafe(firstBytesOf(batch, terms)), call);
    return andThen(applied, ({ response }) => response);
  }

  runPipelined(request: Buffer, call: Call): Eventually<AppliedBatch> {
    const batch = split(PipelineRequest, request);
    const [tag, maxResponseBytes, defersMisses] = batch.numbers;
    const terms = { maxBytes: maxBytesOf(maxResponseBytes), tag, defersMisses: defersMisses !== 0 };
    return this.run(batch, terms, this.spares.take(firstBytesOf(batch, terms)), call);
  }

  /** If the call ends halfway, the writes are still made, since a lost removal would leave a stale entry. */
  private run(batch: SplitBatch, terms: Terms, buffer: Buffer, call: Call): Eventually<AppliedBatch> {
    const progress = { doneCount: 0, holding: new Holding(call.meter) };
    const applied = this.pacer.run(this.apply(batch, terms, buffer, call, progress), call);
    if (!(applied instanceof Promise)) return applied;
    return applied.catch(async (error: unknown) => {
      progress.holding.set(0);
      await this.pacer.run(this.applyWrites(batch, progress.doneCount));
      throw error;
    });
  }

  private *apply(
    batch: SplitBatch,
    { maxBytes, tag, defersMisses }: Terms,
    buffer: Buffer,
    call: Call,
    progress: { doneCount: number; readonly holding: Holding },
  ): Steps<AppliedBatch> {
    const results = new BatchResults(maxBytes, buffer);
    const late = new LateResults(maxBytes, call, this.failureOf);
    let hasWritten = false;
    while (2 * results.count < batch.bounds.length) {
      try {
        if (!this.answerPlainGets(batch, results, late)) {
          const operation = operationAt(batch, results.count);
          hasWritten ||= isWrite(operation);
          addResult(yield* this.perform(operation), results, late);
        }
      } catch (error) {
        results.add(this.failureOf(error));
      }
      progress.doneCount = results.count;
      progress.holding.set(results.memoryBytes);
      yield hasWritten ? this.room() : undefined;
    }
    progress.holding.set(0);
    const response = late.count === 0 || defersMisses ? results.finish(tag) : late.among(results, tag);
    return {
      response: hasWritten ? this.operations.tiers.cache.whenSettled(response) : response,
      deferred: defersMisses && late.count > 0 ? late.alone(tag) : undefined,
      lateCount: late.count,
      onSent: () => this.spares.giveBack(buffer),
    };
  }

  private *applyWrites(batch: SplitBatch, from: number): Steps<void> {
    for (let i = from; 2 * i < batch.bounds.length; i++) {
      try {
        const operation = operationAt(batch, i);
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
  private answerPlainGets({ bytes, bounds }: SplitBatch, results: BatchResults, late: LateResults): boolean {
    const { operations } = this;
    const dns: Dn[] = [];
    for (let at = 2 * results.count; at < bounds.length && dns.length < RUN_LENGTH; at += 2) {
      const text = dnOfPlainGet(bytes, bounds[at] as number, bounds[at + 1] as number);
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
    const { code, details } = statusOf(error, this.log);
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

function maxBytesOf(asked: number): number {
  return Math.min(asked || DEFAULT_RESPONSE_BYTES, MAX_RESPONSE_BYTES);
}

function firstBytesOf({ bounds }: SplitBatch, { maxBytes }: Terms): number {
  return Math.min((bounds.length / 2) * USUAL_RESULT_BYTES, maxBytes);
}

function operationAt({ bytes, bounds }: SplitBatch, i: number): Kind {
  const { kind } = decodeRequest(Operation, bytes.subarray(bounds[2 * i], bounds[2 * i + 1]));
  if (kind === undefined) throw invalid(`operations[${i}]`, "has no kind");
  return kind;
}

function isWrite({ $case }: Kind): boolean {
  return $case !== "get" && $case !== "contains";
}

function addResult(result: Eventually<Result>, results: BatchResults, late: LateResults): void {
  if (!(result instanceof Promise)) return void results.add(result);
  results.keepPlace();
  late.add(result);
}

function split(type: object, request: Buffer): SplitBatch {
  let batch: SplitBatch;
  try {
    batch = splitBatch(type, request, MAX_OPERATIONS);
  } catch (error) {
    throw malformedRequest(error);
  }
  if (batch.bounds.length > 2 * MAX_OPERATIONS)
    throw invalid("operations", `the limit is ${MAX_OPERATIONS} in a batch`);
  return batch;
}
