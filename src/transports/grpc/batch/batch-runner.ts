import { dnOrNone, type Hint } from "../../../cache/record.js";
import { BatchRequest, PipelineRequest } from "../../../gen/ditcache/v1/entry_cache.js";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import { Reservation } from "../../../runtime/memory/meter.js";
import type { WriteBatch } from "../../../service/entries/write-batch.js";
import { permissionForOperation } from "../../../service/permissions.js";
import { textBetween } from "../../../wire/message-reader.js";
import type { TransportDeps } from "../../transport.js";
import type { Call } from "../call.js";
import type { Fields } from "../services/fields.js";
import { answerGetUser, type ReadOptions } from "../services/identity.js";
import { removedCountOf, WriteHandlers } from "../services/write-handlers.js";
import { statusOf } from "../status.js";
import { BatchResults, type Result } from "./batch-results.js";
import { EncodedBatch, type Kind } from "./encoded-batch.js";
import { PendingResults } from "./pending-results.js";

const DEFAULT_RESPONSE_BYTES = 4 * 2 ** 20;
const USUAL_RESULT_BYTES = 600;
/** Plain gets and repeated checks are answered this many at a time. */
const RUN_LENGTH = 32;

interface BatchDeps extends Pick<TransportDeps, "service" | "scheduler" | "log"> {
  readonly fields: Fields;
}

interface ResponseOptions {
  readonly maxBytes: number;
  readonly tag: number;
  readonly defersMisses: boolean;
  readonly isTracked: boolean;
}

/** Every operation has taken effect. The response may still wait for the disk or a source. */
export interface AppliedBatch {
  readonly response: Eventually<Buffer>;
  /** With `defer_misses`, a second response, to be sent after the first. */
  readonly deferred: Promise<Buffer> | undefined;
  /** How many operations wait for a source. */
  readonly pendingCount: number;
}

/** Runs the operations of a `Batch` call or a `Pipeline` message, in order. */
export class BatchRunner {
  constructor(private readonly deps: BatchDeps) {}

  runBatch(request: Buffer, call: Call): Eventually<Buffer> {
    const batch = new EncodedBatch(BatchRequest, request);
    const options = {
      maxBytes: this.maxBytesOf(batch.numbers[0]),
      tag: 0,
      defersMisses: false,
      isTracked: false,
    };
    return andThen(this.run(batch, options, call), ({ response }) => response);
  }

  /** If the request asks for tracking, `onTracked` runs before any of its operations. */
  runPipelined(request: Buffer, call: Call, onTracked: () => void): Eventually<AppliedBatch> {
    const batch = new EncodedBatch(PipelineRequest, request);
    const [tag, maxResponseBytes, defersMisses, track] = batch.numbers;
    const isTracked = track !== 0;
    if (isTracked) onTracked();
    const maxBytes = this.maxBytesOf(maxResponseBytes);
    return this.run(batch, { maxBytes, tag, defersMisses: defersMisses !== 0, isTracked }, call);
  }

  private maxBytesOf(asked: number): number {
    return Math.min(asked || DEFAULT_RESPONSE_BYTES, this.deps.service.admission.maxResponseBytes);
  }

  /** If the call ends halfway, the writes that it may make are still made, since a lost removal would leave a stale entry. */
  private run(batch: EncodedBatch, options: ResponseOptions, call: Call): Eventually<AppliedBatch> {
    const progress = { doneCount: 0, reservation: new Reservation(call.meter) };
    const applied = this.deps.scheduler.run(this.apply(batch, options, call, progress), call);
    if (!(applied instanceof Promise)) return applied;
    return applied.catch(async (error: unknown) => {
      progress.reservation.set(0);
      await this.deps.scheduler.run(this.applyWrites(batch, progress.doneCount, call));
      throw error;
    });
  }

  private *apply(
    batch: EncodedBatch,
    { maxBytes, tag, defersMisses, isTracked }: ResponseOptions,
    call: Call,
    progress: { doneCount: number; readonly reservation: Reservation },
  ): Steps<AppliedBatch> {
    let length = Math.min(maxBytes, batch.count * USUAL_RESULT_BYTES);
    if (call.meter.isContended) {
      length = Math.min(maxBytes, yield* this.sizeOfHits(batch));
      yield* waitFor(call.meter.reserve(length, progress.reservation, call.signal));
    }
    const results = new BatchResults(maxBytes, Buffer.allocUnsafe(length));
    const pending = new PendingResults(maxBytes, call, this.failureOf);
    const writes = this.deps.service.writes.batch();
    // The indexes of the changes, among all results and among the pending ones.
    const [changes, pendingChanges] = [new Set<number>(), new Set<number>()];
    while (results.count < batch.count) {
      try {
        if (isTracked || !(this.answerPlainGets(batch, results, pending) || this.answerKeptUsers(batch, results))) {
          const id = batch.idOfGetUserAt(results.count);
          const { changeCount } = writes;
          const result = yield* this.perform(batch.operationAt(results.count), writes, call, { id, isTracked });
          if (writes.changeCount > changeCount) {
            changes.add(results.count);
            if (result instanceof Promise) pendingChanges.add(pending.count);
          }
          addResult(result, results, pending);
        }
      } catch (error) {
        results.add(this.failureOf(error));
      }
      progress.doneCount = results.count;
      progress.reservation.raiseTo(results.memoryBytes);
      yield writes.room();
    }
    progress.reservation.set(0);
    const first = pending.count === 0 || defersMisses ? results : pending.among(results);
    const second = defersMisses && pending.count > 0 ? pending.alone() : undefined;
    return {
      response: andThen(first, (ready) => this.commit(writes, ready, changes, tag)),
      deferred: second?.then((ready) => this.commit(writes, ready, pendingChanges, tag)),
      pendingCount: pending.count,
    };
  }

  /** Gives the response once no restart can undo its changes. If one could, the changes fail and the rest does not. */
  private commit(
    writes: WriteBatch,
    results: BatchResults,
    changes: ReadonlySet<number>,
    tag: number,
  ): Eventually<Buffer> {
    const committed = changes.size === 0 ? undefined : writes.commit();
    if (!(committed instanceof Promise)) return results.finish(tag);
    return committed.then(
      () => results.finish(tag),
      (error: unknown) => results.failingAt(changes, this.failureOf(error)).finish(tag),
    );
  }

  private *sizeOfHits(batch: EncodedBatch): Steps<number> {
    const { service, fields } = this.deps;
    let size = 0;
    for (let i = 0; i < batch.count; i++) {
      try {
        const operation = batch.looksLikeGetAt(i) ? batch.operationAt(i) : undefined;
        if (operation?.$case === "get") size += service.reads.sizeOf(fields.get(operation.value));
      } catch {
        // It fails again, with its result, when it is performed.
      }
      yield;
    }
    return size;
  }

  private *applyWrites(batch: EncodedBatch, from: number, call: Call): Steps<void> {
    const writes = this.deps.service.writes.batch();
    for (let i = from; i < batch.count; i++) {
      try {
        const operation = batch.operationAt(i);
        if (isWrite(operation)) Promise.resolve(yield* this.perform(operation, writes, call)).catch(this.failureOf);
      } catch (error) {
        this.failureOf(error);
      }
      yield writes.room();
    }
  }

  /** The fast path. False if the next operation is not a plain get of a valid DN. */
  private answerPlainGets(batch: EncodedBatch, results: BatchResults, pending: PendingResults): boolean {
    const { service, fields } = this.deps;
    const { bytes } = batch;
    const bounds = batch.dnBoundsOfPlainGets(results.count, RUN_LENGTH);
    if (bounds.length === 0) return false;
    const hints = service.reads.hintsFor(bytes, bounds);
    for (let i = 0; i < hints.length; i++) {
      const hint = hints[i] as Hint;
      const start = bounds[2 * i] as number;
      const end = bounds[2 * i + 1] as number;
      const hit = service.reads.getAsSpelled(hint, bytes, start, end);
      if (hit !== undefined) {
        results.addHit(hit);
        continue;
      }
      const text = textBetween(bytes, start, end);
      const dn = text.isWellFormed() ? dnOrNone(text, fields.schema) : undefined;
      if (dn === undefined) return i > 0;
      addResult(service.reads.getByDn(dn, false, hint), results, pending);
    }
    return true;
  }

  /** False if the next operation is not a `get_user` whose answer has been kept. */
  private answerKeptUsers(batch: EncodedBatch, results: BatchResults): boolean {
    const { answers } = this.deps.service.identity;
    const first = results.count;
    for (let i = first; i < batch.count && i < first + RUN_LENGTH; i++) {
      const id = batch.idOfGetUserAt(i);
      const kept = id === undefined ? undefined : answers?.getCurrent(id);
      if (kept === undefined) break;
      results.add({ encodedUser: kept.encoded });
    }
    return results.count > first;
  }

  private readonly failureOf = (error: unknown): Result => {
    const { code, details } = statusOf(error, this.deps.log);
    return { $case: "failure", value: { code, message: details } };
  };

  private *perform(
    { $case, value }: Kind,
    writes: WriteBatch,
    call: Call,
    reading?: ReadOptions,
  ): Steps<Eventually<Result>> {
    const refusal = call.grant?.check(permissionForOperation($case));
    if (refusal !== undefined) throw refusal;
    const { service, fields } = this.deps;
    const handlers = new WriteHandlers(writes, fields);
    switch ($case) {
      case "get":
        return reading?.isTracked ? service.reads.getTracked(fields.get(value)) : service.reads.get(fields.get(value));
      case "contains":
        return { $case, value: { present: service.reads.contains(fields.dn("dn", value.dn)) } };
      case "getUser":
        return answerGetUser(service.identity, fields, value, reading);
      case "put":
        return andThen(handlers.put(value), (response) => ({ $case, value: response }));
      case "putIfAbsent":
        return andThen(handlers.putIfAbsent(value), (response) => ({ $case, value: response }));
      case "remove":
        return andThen(handlers.remove(value), (response) => ({ $case, value: response }));
      case "clearSubtree": {
        const count = yield* writes.clearSubtree(fields.dn("base_dn", value.baseDn));
        return andThen(removedCountOf(count), (response) => ({ $case, value: response }));
      }
    }
  }
}

function isWrite({ $case }: Kind): boolean {
  return permissionForOperation($case) !== "read";
}

function addResult(result: Eventually<Result>, results: BatchResults, pending: PendingResults): void {
  if (!(result instanceof Promise)) return void results.add(result);
  results.addPlaceholder();
  pending.add(result);
}
