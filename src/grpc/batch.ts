import type { Logger } from "pino";
import type { Operation as Decoded, OperationResult } from "../gen/ditcache/v1/entry_cache.js";
import type { DnKey } from "../ldap/dn.js";
import type { Eventually } from "../runtime/eventually.js";
import { type Pacer, type Steps, waitFor } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import { Scavenger } from "../runtime/scavenger.js";
import { type SplitBatch, splitBatch } from "../wire/batch-request.js";
import { Operation } from "../wire/operation.js";
import { dnOfPlainGet } from "../wire/plain-get.js";
import { BatchResults } from "./batch-results.js";
import { decodeRequest, malformedRequest } from "./method.js";
import type { Operations } from "./operations.js";
import { SpareBuffers } from "./spare-buffers.js";
import { statusOf } from "./status.js";

const MAX_OPERATIONS = 10_000;
const DEFAULT_RESPONSE_BYTES = 4 * 2 ** 20;
/** Whatever the caller asks for: a response is built in memory. */
const MAX_RESPONSE_BYTES = 64 * 2 ** 20;
const USUAL_RESULT_BYTES = 600;
/** Plain gets are prefetched and answered this many at a time. */
const RUN_LENGTH = 32;

/** Every operation has taken effect. The response may still wait for the disk. */
export interface AppliedBatch {
  readonly response: Eventually<Buffer>;
  /** Frees the response's memory for the next one. */
  readonly onSent: () => void;
}

/** Runs the operations of a `Batch` call or a `Pipeline` message, in order. */
export class BatchRunner {
  private readonly spares = new SpareBuffers();
  private readonly scavenger = new Scavenger();

  constructor(
    private readonly operations: Operations,
    private readonly pacer: Pacer,
    private readonly log: Logger,
  ) {}

  runBatch(request: Buffer): Eventually<AppliedBatch> {
    const batch = split(request);
    return this.pacer.run(this.apply(batch, batch.numbers[0], 0));
  }

  runPipelined(request: Buffer): Eventually<AppliedBatch> {
    const batch = split(request);
    return this.pacer.run(this.apply(batch, batch.numbers[1], batch.numbers[0]));
  }

  private *apply(batch: SplitBatch, maxResponseBytes: number, tag: number): Steps<AppliedBatch> {
    const { bytes, bounds } = batch;
    const count = bounds.length / 2;
    const maxBytes = Math.min(maxResponseBytes || DEFAULT_RESPONSE_BYTES, MAX_RESPONSE_BYTES);
    const buffer = this.spares.take(Math.min(count * USUAL_RESULT_BYTES, maxBytes));
    const results = new BatchResults(maxBytes, buffer);
    let hasWritten = false;
    while (results.count < count) {
      const i = results.count;
      try {
        if (!this.answerPlainGets(batch, results)) {
          const { kind } = decodeRequest(Operation, bytes.subarray(bounds[2 * i], bounds[2 * i + 1]));
          if (kind === undefined) throw invalid(`operations[${i}]`, "has no kind");
          hasWritten ||= kind.$case !== "get" && kind.$case !== "contains";
          if (kind.$case === "get") results.addLookup(this.operations.get(kind.value));
          else results.add(yield* this.run(kind));
        }
      } catch (error) {
        const { code, details } = statusOf(error, this.log);
        results.add({ $case: "failure", value: { code, message: details } });
      }
      yield;
    }
    const response = results.finish(tag);
    this.scavenger.discarded(2 * bytes.length + response.length);
    return {
      response: hasWritten ? this.operations.cache.whenSettled(response) : response,
      onSent: () => this.spares.giveBack(buffer),
    };
  }

  /** The fast path. False if the next operation is no plain get of a good DN. */
  private answerPlainGets({ bytes, bounds }: SplitBatch, results: BatchResults): boolean {
    const { operations } = this;
    const keys: DnKey[] = [];
    for (let at = 2 * results.count; at < bounds.length && keys.length < RUN_LENGTH; at += 2) {
      const dn = dnOfPlainGet(bytes, bounds[at] as number, bounds[at + 1] as number);
      const key = dn === undefined ? undefined : operations.fields.keyOrNone(dn);
      if (key === undefined) break;
      keys.push(key);
    }
    const guesses = keys.length > 1 ? operations.cache.prefetch(keys) : [];
    for (const [i, key] of keys.entries()) results.addLookup(operations.lookUp(key, undefined, guesses[i]));
    return keys.length > 0;
  }

  private *run({
    $case,
    value,
  }: Exclude<Decoded["kind"], { $case: "get" } | undefined>): Steps<OperationResult["kind"]> {
    switch ($case) {
      case "contains":
        return { $case, value: this.operations.contains(value) };
      case "put":
        return { $case, value: this.operations.put(value) };
      case "putIfAbsent":
        return { $case, value: this.operations.putIfAbsent(value) };
      case "remove":
        return { $case, value: this.operations.remove(value) };
      case "clearSubtree":
        return { $case, value: yield* waitFor(this.operations.clearSubtree(value)) };
    }
  }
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
