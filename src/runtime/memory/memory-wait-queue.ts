import type { Eventually } from "../async/eventually.js";
import type { Clock } from "../clock.js";

export interface Waiter {
  /** Whether the memory that it waits for is available now. */
  canAdmit(): boolean;
  /** Takes the memory. It runs before the next waiter's `canAdmit`, so that two waiters cannot count on the same bytes. */
  admit(): void;
}

const POLL_MS = 2;

/** Admits waiters in order of arrival: each when its memory is available, or after `maxWaitMs` even if it is not. */
export class MemoryWaitQueue {
  private readonly queue = new Set<{ waiter: Waiter; endsAt: number; wake: () => void }>();
  private isPolling = false;

  constructor(
    private readonly clock: Clock,
    private readonly maxWaitMs: number,
  ) {}

  get isEmpty(): boolean {
    return this.queue.size === 0;
  }

  /** If the signal is aborted, the wait ends without a call to `go`. */
  wait(waiter: Waiter, signal: AbortSignal): Eventually<void> {
    if (signal.aborted) return;
    if (this.isEmpty && waiter.canAdmit()) return waiter.admit();
    if (!this.isPolling) this.clock.after(POLL_MS, this.poll);
    this.isPolling = true;
    return new Promise((resolve) => {
      const wake = (): void => {
        this.queue.delete(queued);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      const queued = { waiter, endsAt: this.clock.now() + this.maxWaitMs, wake };
      this.queue.add(queued);
      signal.addEventListener("abort", wake);
    });
  }

  private readonly poll = (): void => {
    for (const { waiter, endsAt, wake } of this.queue) {
      if (this.clock.now() < endsAt && !waiter.canAdmit()) break;
      waiter.admit();
      wake();
    }
    this.isPolling = !this.isEmpty;
    if (this.isPolling) this.clock.after(POLL_MS, this.poll);
  };
}
