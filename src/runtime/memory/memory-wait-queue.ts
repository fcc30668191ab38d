import type { Eventually } from "../async/eventually.js";
import type { Clock } from "../clock.js";

export interface Waiter {
  /** Whether what it waits for can be had now. */
  canGo(): boolean;
  /** Runs before the next waiter is asked. */
  go(): void;
}

const POLL_MS = 2;

/** Lets waiters go in their order of arrival: when they can, or when they have waited long enough. */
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

  /** An aborted waiter leaves without going. */
  wait(waiter: Waiter, signal: AbortSignal): Eventually<void> {
    if (signal.aborted) return;
    if (this.isEmpty && waiter.canGo()) return waiter.go();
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
      if (this.clock.now() < endsAt && !waiter.canGo()) break;
      waiter.go();
      wake();
    }
    this.isPolling = !this.isEmpty;
    if (this.isPolling) this.clock.after(POLL_MS, this.poll);
  };
}
