import type { Logger } from "pino";
import type { Dn } from "../cache/record.js";
import type { Operation as Decoded } from "../gen/ditcache/v1/entry_cache.js";
import { keyOrNone } from "../ldap/dn.js";
import { andThen, type Eventually } from "../runtime/eventually.js";
import { type Pacer, type Steps, waitFor } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import { type SplitBatch, splitBatch } from "../wire/batch-request.js";
import { MAX_RESPONSE_BYTES } from "../wire/limits.js";
import { Operation } from "../wire/operation.js";
import { dnOfPlainGet } from "../wire/plain-get.js";
import { BatchResults, type Result } from "./batch-results.js";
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

  runBatch(request: Buffer): Eventually<AppliedBatch> {
    const batch = split(request);
    return this.pacer.run(this.apply(batch, batch.numbers[0], 0, false));
  }

  runPipelined(request: Buffer): Eventually<AppliedBatch> {
    const batch = split(request);
    const [tag, maxResponseBytes, defersMisses] = batch.numbers;
    return this.pacer.run(this.apply(batch, maxResponseBytes, tag, defersMisses !== 0));
  }

  private *apply(batch: SplitBatch, maxResponseBytes: number, tag: number, defersMisses: boolean): Steps<AppliedBatch> {
    const { bytes, bounds } = batch;
    const count = bounds.length / 2;
    const maxBytes = Math.min(maxResponseBytes || DEFAULT_RESPONSE_BYTES, MAX_RESPONSE_BYTES);
    const buffer = this.spares.take(Math.min(count * USUAL_RESULT_BYTES, maxBytes));
    const results = new BatchResults(maxBytes, buffer);
    const late = new LateResults(maxBytes, this.failureOf);
    let hasWritten = false;
    while (results.count < count) {
      const i = results.count;
      try {
        if (!this.answerPlainGets(batch, results, late)) {
          const { kind } = decodeRequest(Operation, bytes.subarray(bounds[2 * i], bounds[2 * i + 1]));
          if (kind === undefined) throw invalid(`operations[${i}]`, "has no kind");
          hasWritten ||= kind.$case !== "get" && kind.$case !== "contains";
          addResult(yield* this.run(kind), results, late);
          if (hasWritten) yield* waitFor(this.operations.tiers.room());
        }
      } catch (error) {
        results.add(this.failureOf(error));
      }
      yield;
    }
    const response = late.count === 0 || defersMisses ? results.finish(tag) : late.among(results, tag);
    return {
      response: hasWritten ? this.operations.tiers.cache.whenSettled(response) : response,
      deferred: defersMisses && late.count > 0 ? late.alone(tag) : undefined,
      lateCount: late.count,
      onSent: () => this.spares.giveBack(buffer),
    };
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

  private *run({ $case, value }: NonNullable<Decoded["kind"]>): Steps<Eventually<Result>> {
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

function addResult(result: Eventually<Result>, results: BatchResults, late: LateResults): void {
  if (!(result instanceof Promise)) return void results.add(result);
  results.keepPlace();
  late.add(result);
}

function split(request: Buffer): SplitBatch {
  let batch: SplitBatch;
  try {
    batch = splitBatch(request, MAX_OPERATIONS);
  } catch {
    throw malformedRequest();
  }
  if (batch.bounds.length > 2 * MAX_OPERATIONS)
    throw invalid("operations", `the limit is ${MAX_OPERATIONS} in a batch`);
  return batch;
}
