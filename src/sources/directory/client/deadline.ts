import { Refusal } from "../../../runtime/refusal.js";
import { TimedOut } from "./failures.js";

/** Begins a wait, and may return a function that cancels it. */
type Wait<T> = (resolve: (value: T) => void, reject: (error: unknown) => void) => (() => void) | undefined;

/** One time limit for all the waits of a request, which come one after another. */
export class Deadline {
  private reason: Refusal | undefined;
  private interrupt: ((reason: Refusal) => void) | undefined;
  private readonly timer: NodeJS.Timeout;

  constructor(
    timeoutMs: number,
    private readonly signal?: AbortSignal,
  ) {
    this.timer = setTimeout(() => this.end(new TimedOut(timeoutMs)), timeoutMs);
    if (signal?.aborted) this.cancel();
    else signal?.addEventListener("abort", this.cancel);
  }

  wait<T>(begin: Wait<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.reason !== undefined) return reject(this.reason);
      const callOff = begin(resolve, reject);
      this.interrupt = (reason): void => {
        callOff?.();
        reject(reason);
      };
    });
  }

  /** For work that cannot be cancelled. If time runs out it goes on, and its result is ignored. */
  race<T>(work: Promise<T>): Promise<T> {
    work.catch(() => {});
    return this.wait((resolve, reject) => void work.then(resolve, reject));
  }

  clear(): void {
    clearTimeout(this.timer);
    this.signal?.removeEventListener("abort", this.cancel);
  }

  private readonly cancel = (): void => this.end(new Refusal("cancelled", "the request was cancelled"));

  private end(reason: Refusal): void {
    this.reason ??= reason;
    this.interrupt?.(this.reason);
  }
}
