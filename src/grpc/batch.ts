import type { Logger } from "pino";
import { Operation, type OperationResult } from "../gen/ditcache/v1/entry_cache.js";
import type { Eventually } from "../runtime/eventually.js";
import { type Pacer, type Steps, waitFor } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import { type SplitBatch, splitBatch } from "../wire/batch-request.js";
import { BatchResults } from "./batch-results.js";
import { decodeRequest, malformedRequest } from "./method.js";
import type { Operations } from "./operations.js";
import { statusOf } from "./status.js";

const MAX_OPERATIONS = 10_000;
const DEFAULT_RESPONSE_BYTES = 4 * 2 ** 20;
/** Whatever the caller asks for: a response is built in memory. */
const MAX_RESPONSE_BYTES = 64 * 2 ** 20;
const USUAL_RESULT_BYTES = 600;

/** Every operation has taken effect. The response may still wait for the disk. */
export interface AppliedBatch {
  readonly response: Eventually<Buffer>;
}

/** Runs the operations of a `Batch` call or a `Pipeline` message, in order. */
export class BatchRunner {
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

  private *apply({ bytes, bounds }: SplitBatch, maxResponseBytes: number, tag: number): Steps<AppliedBatch> {
    const maxBytes = Math.min(maxResponseBytes || DEFAULT_RESPONSE_BYTES, MAX_RESPONSE_BYTES);
    const results = new BatchResults(maxBytes, (bounds.length / 2) * USUAL_RESULT_BYTES);
    let hasWritten = false;
    for (let i = 0; i < bounds.length; i += 2) {
      try {
        const { kind } = decodeRequest(Operation, bytes.subarray(bounds[i], bounds[i + 1]));
        if (kind === undefined) throw invalid(`operations[${i / 2}]`, "has no kind");
        hasWritten ||= kind.$case !== "get" && kind.$case !== "contains";
        if (kind.$case === "get") results.addLookup(this.operations.get(kind.value));
        else results.add(yield* this.run(kind));
      } catch (error) {
        const { code, details } = statusOf(error, this.log);
        results.add({ $case: "failure", value: { code, message: details } });
      }
      yield;
    }
    const response = results.finish(tag);
    return { response: hasWritten ? this.operations.cache.whenSettled(response) : response };
  }

  private *run({
    $case,
    value,
  }: Exclude<Operation["kind"], { $case: "get" } | undefined>): Steps<OperationResult["kind"]> {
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
