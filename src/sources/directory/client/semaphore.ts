import type { Deadline } from "./deadline.js";
import { Throttled } from "./failures.js";

const MAX_WAITING = 10_000;

/** A fixed number of permits, given out in order of arrival. */
export class Semaphore {
  taken = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly count: number) {}

  get hasWaiters(): boolean {
    return this.waiting.size > 0;
  }

  take(deadline: Deadline): Promise<void> {
    return deadline.wait((resolve) => {
      if (this.taken < this.count) {
        this.taken++;
        return void resolve();
      }
      if (this.waiting.size >= MAX_WAITING) {
        throw new Throttled("exhausted", "the limit of 10,000 requests waiting for the directory is reached");
      }
      this.waiting.add(resolve);
      return () => this.waiting.delete(resolve);
    });
  }

  async run<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    await this.take(deadline);
    try {
      return await work();
    } finally {
      this.release();
    }
  }

  release(): void {
    const [next] = this.waiting;
    if (next === undefined) {
      this.taken--;
    } else {
      this.waiting.delete(next);
      next();
    }
  }
}
