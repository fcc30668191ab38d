import type { ServerDuplexStream } from "@grpc/grpc-js";
import { PipelineResponse } from "../../../gen/ditcache/v1/entry_cache.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { Histogram } from "../../../runtime/histogram.js";
import type { Invalidations, Subscription } from "../../../service/tracking/invalidations.js";
import { asBuffer } from "../../../wire/message-reader.js";
import { Call } from "../call.js";
import { readOnlyOneAhead } from "../internals/call-internals.js";
import type { AppliedBatch, BatchRunner } from "./batch-runner.js";

/** Past any of these, the pipeline reads no more until its caller has taken some responses. */
const MAX_UNSENT_BYTES = 2 ** 20;
const MAX_UNANSWERED = 64;
/** Operations that wait for Redis or the directory. Misses of one DN share a request, so those limits do not bound them. */
const MAX_PENDING_OPERATIONS = 20_000;

/** One `Pipeline` stream. Requests take effect one after another; each is answered as soon as it can be. */
export class Pipeline {
  readonly ended: Promise<void>;
  private end: (error?: unknown) => void = () => {};
  private isApplying = false;
  private isEnded = false;
  private isInputOver = false;
  private unanswered = 0;
  private pendingOperations = 0;
  private unsentBytes = 0;
  private failure: unknown;
  /** Set once a request has asked for tracking. */
  private subscription: Subscription | undefined;
  /** Unlike `stopping`, its signal is not aborted by a shutdown. */
  private readonly call: Call;

  constructor(
    private readonly stream: ServerDuplexStream<Buffer, Uint8Array>,
    private readonly runner: BatchRunner,
    private readonly invalidations: Invalidations,
    stopping: AbortSignal,
    private readonly durations: Histogram,
  ) {
    this.call = new Call(stream);
    readOnlyOneAhead(stream);
    this.ended = new Promise((resolve, reject) => {
      this.end = (error?: unknown): void => {
        this.isEnded = true;
        this.subscription?.close();
        if (error === undefined) resolve();
        else reject(error);
      };
    });
    stream.on("data", (request: Buffer) => this.receive(request));
    stream.once("cancelled", () => this.subscription?.close());
    stream.on("end", () => this.stopReading(undefined));
    stopping.addEventListener("abort", () =>
      stream.cancelled ? this.end(stopping.reason) : this.stopReading(stopping.reason),
    );
  }

  private receive(request: Buffer): void {
    if (this.isInputOver || this.stream.cancelled) return;
    const startedAt = performance.now();
    this.unanswered++;
    try {
      const applied = this.runner.runPipelined(request, this.call, this.subscribe);
      if (applied instanceof Promise) void this.answerWhenApplied(applied, request.length, startedAt);
      else this.answer(applied, startedAt);
    } catch (error) {
      this.giveUp(error);
    }
    this.updateFlow();
  }

  private async answerWhenApplied(
    applying: Promise<AppliedBatch>,
    requestBytes: number,
    startedAt: number,
  ): Promise<void> {
    const { meter } = this.call;
    this.isApplying = true;
    meter.keepUntil(applying, requestBytes);
    meter.hold(requestBytes);
    await applying.then((applied) => this.answer(applied, startedAt), this.giveUp);
    meter.release(requestBytes);
    this.isApplying = false;
    this.updateFlow();
  }

  private answer({ response, deferred, pendingCount }: AppliedBatch, startedAt: number): void {
    const send = (ready: Buffer): void => {
      this.send(ready);
      this.durations.recordSince(startedAt);
    };
    if (response instanceof Promise) response.then(send, this.giveUp);
    else send(response);
    if (pendingCount > 0) void this.awaitSources(response, deferred, pendingCount);
  }

  /** A deferred response follows the first, or is dropped with it. */
  private async awaitSources(
    first: Eventually<Buffer>,
    deferred: Promise<Buffer> | undefined,
    count: number,
  ): Promise<void> {
    this.pendingOperations += count;
    const [, second] = await Promise.all([first, deferred]).catch(() => []);
    this.pendingOperations -= count;
    if (second !== undefined) {
      this.unanswered++;
      this.send(second);
    }
    this.updateFlow();
  }

  private readonly subscribe = (): void => {
    // A reader that falls behind gets no more until its next response, so its invalidations wait in the shared log.
    this.subscription ??= this.invalidations.subscribe(() => this.unsentBytes === 0 && this.sendInvalidation());
  };

  private sendInvalidation(): void {
    const invalidation = this.isEnded ? undefined : this.subscription?.take();
    if (invalidation === undefined) return;
    this.unanswered++;
    this.write(asBuffer(PipelineResponse.encode({ results: [], tag: 0, invalidation }).finish()));
  }

  private send(response: Buffer): void {
    this.sendInvalidation();
    this.write(response);
  }

  private write(response: Buffer): void {
    if (this.stream.cancelled) return;
    // The meter knows the response, but not the rest of the buffer that it was built in.
    const { byteLength } = response.buffer;
    const slackBytes = byteLength > Buffer.poolSize ? byteLength - response.length : 0;
    this.unsentBytes += response.length;
    this.call.meter.hold(slackBytes);
    this.stream.write(response, () => {
      this.call.meter.release(slackBytes);
      this.unsentBytes -= response.length;
      this.unanswered--;
      this.updateFlow();
    });
  }

  /** A request that cannot be answered ends the stream, but only after those before it were. */
  private readonly giveUp = (error: unknown): void => {
    this.unanswered--;
    this.stopReading(error);
  };

  private stopReading(failure: unknown): void {
    this.isInputOver = true;
    this.failure ??= failure;
    this.updateFlow();
  }

  private updateFlow(): void {
    const mustWait =
      this.isApplying ||
      this.pendingOperations >= MAX_PENDING_OPERATIONS ||
      this.unanswered >= MAX_UNANSWERED ||
      this.unsentBytes > MAX_UNSENT_BYTES;
    if (this.isInputOver && this.unanswered + this.pendingOperations === 0) this.end(this.failure);
    else if (mustWait) this.stream.pause();
    else if (this.stream.isPaused()) this.stream.resume();
  }
}
