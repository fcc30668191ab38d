import { status } from "@grpc/grpc-js";
import { DitcacheError } from "./ditcache-error.js";
import { badRequest } from "./encode-request.js";

export interface CallOptions {
  /** Unset: the client's default time-out. `Infinity`: no time-out. */
  readonly timeoutMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A longer timer would overflow and fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A call that waits for its answer. It ends once: by that answer, its deadline or its signal. */
export class PendingCall<Answer> {
  readonly answer: Promise<Answer>;
  isOver = false;
  /** What the call is waiting for. It appears in the error message if the deadline passes. */
  waitsFor: string | object = "an answer";
  /** Runs as the call ends, for whatever reason. */
  onEnd: (() => void) | undefined;
  private resolve!: (answer: Answer) => void;
  private reject!: (reason: unknown) => void;
  private readonly timer: NodeJS.Timeout | undefined;
  private readonly stopListening: (() => void) | undefined;

  /** Throws if the signal is already aborted. */
  constructor(
    readonly timeoutMs: number,
    readonly signal: AbortSignal | undefined,
  ) {
    signal?.throwIfAborted();
    if (!(timeoutMs > 0)) throw badRequest("timeoutMs must be above zero");
    this.answer = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    if (timeoutMs <= MAX_TIMER_MS) this.timer = setTimeout(timeOut, timeoutMs, this, timeoutMs);
    this.stopListening = signal && onAbort(signal, () => this.fail(signal.reason));
  }

  succeed(answer: Answer): void {
    this.resolve(answer);
    this.end();
  }

  fail(reason: unknown): void {
    this.reject(reason);
    this.end();
  }

  private end(): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.timer);
    this.stopListening?.();
    this.onEnd?.();
  }
}

function timeOut<Answer>(call: PendingCall<Answer>, timeoutMs: number): void {
  call.fail(new DitcacheError(status.DEADLINE_EXCEEDED, `waited ${timeoutMs} ms for ${call.waitsFor}`));
}

const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Adds only one real listener to each signal. Many calls often share a signal, and Node.js warns at the eleventh
 * listener and takes linear time to add each.
 */
function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = listenersBySignal.get(signal) ?? new Set();
  if (!listenersBySignal.has(signal)) {
    listenersBySignal.set(signal, listeners);
    signal.addEventListener("abort", () => {
      for (const each of listeners) each();
    });
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
