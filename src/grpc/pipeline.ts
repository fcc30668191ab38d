import type { ServerDuplexStream } from "@grpc/grpc-js";
import type { Eventually } from "../runtime/eventually.js";
import type { Admission } from "./admission.js";
import type { AppliedBatch, BatchRunner } from "./batch.js";
import type { Call } from "./call.js";

/** Past any of these, the pipeline reads no more until its caller has taken some responses. */
const MAX_UNSENT_BYTES = 2 ** 20;
const MAX_UNANSWERED = 64;
const MAX_DEFERRED = 1024;
/** Misses of one DN share a request, so the sources' own limits do not bound them. */
const MAX_LATE_OPERATIONS = 20_000;

/** One `Pipeline` stream. Requests take effect one after another; each is answered as soon as it can be. */
export class Pipeline {
  readonly ended: Promise<void>;
  private end: (error?: unknown) => void = () => {};
  private isApplying = false;
  private isInputOver = false;
  private unanswered = 0;
  /** Second responses that wait for a source. */
  private deferredCount = 0;
  private lateOperations = 0;
  private unsentBytes = 0;
  private failure: unknown;

  constructor(
    private readonly stream: ServerDuplexStream<Buffer, Uint8Array>,
    private readonly runner: BatchRunner,
    { signal }: Call,
    private readonly meter: ReturnType<Admission["meterOf"]>,
  ) {
    // grpc-js lets a paused stream read sixteen requests ahead, of any size, and has no option for it.
    Reflect.get(stream, "_readableState").highWaterMark = 1;
    this.ended = new Promise((resolve, reject) => {
      this.end = (error?: unknown): void => (error === undefined ? resolve() : reject(error));
    });
    stream.on("data", (request: Buffer) => this.receive(request));
    stream.on("end", () => this.stopReading(undefined));
    signal.addEventListener("abort", () =>
      stream.cancelled ? this.end(signal.reason) : this.stopReading(signal.reason),
    );
  }

  private receive(request: Buffer): void {
    if (this.isInputOver) return;
    this.unanswered++;
    try {
      const applied = this.runner.runPipelined(request);
      if (applied instanceof Promise) void this.answerWhenApplied(applied);
      else this.answer(applied);
    } catch (error) {
      this.giveUp(error);
    }
    this.regulate();
  }

  private async answerWhenApplied(applying: Promise<AppliedBatch>): Promise<void> {
    this.isApplying = true;
    await applying.then((applied) => this.answer(applied), this.giveUp);
    this.isApplying = false;
    this.regulate();
  }

  private answer({ response, deferred, lateCount, onSent }: AppliedBatch): void {
    if (lateCount > 0) void this.countWhile(deferred ?? response, lateCount);
    if (response instanceof Promise) response.then((ready) => this.send(ready, onSent), this.giveUp);
    else this.send(response, onSent);
    if (deferred === undefined) return;
    this.deferredCount++;
    Promise.all([response, deferred]).then(
      ([, ready]) => this.sendDeferred(ready),
      () => this.sendDeferred(undefined),
    );
  }

  private async countWhile(waiting: Eventually<Buffer>, lateCount: number): Promise<void> {
    this.lateOperations += lateCount;
    await Promise.allSettled([waiting]);
    this.lateOperations -= lateCount;
    this.regulate();
  }

  private sendDeferred(response: Buffer | undefined): void {
    this.deferredCount--;
    if (response !== undefined) {
      this.unanswered++;
      this.send(response);
    }
    this.regulate();
  }

  private send(response: Buffer, onSent?: () => void): void {
    if (this.stream.cancelled) return;
    const heldBytes = response.buffer.byteLength > Buffer.poolSize ? response.buffer.byteLength : response.length;
    this.unsentBytes += response.length;
    this.meter?.hold(heldBytes);
    this.stream.write(response, () => {
      onSent?.();
      this.meter?.release(heldBytes);
      this.unsentBytes -= response.length;
      this.unanswered--;
      this.regulate();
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
    this.regulate();
  }

  private regulate(): void {
    if (this.isInputOver && this.unanswered + this.deferredCount === 0) this.end(this.failure);
    else if (
      this.isApplying ||
      this.deferredCount >= MAX_DEFERRED ||
      this.lateOperations >= MAX_LATE_OPERATIONS ||
      this.unanswered >= MAX_UNANSWERED ||
      this.unsentBytes > MAX_UNSENT_BYTES
    )
      this.stream.pause();
    else if (this.stream.isPaused()) this.stream.resume();
  }
}
