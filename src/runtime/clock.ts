/** Time, injected so that tests need no sleeps. */
export interface Clock {
  /** Milliseconds since 1970. It never goes back. */
  now(): number;
  /** Runs a task later, unless the function returned is called first. It does not keep the process alive. */
  after(delayMs: number, task: () => void): () => void;
}

/** A longer timer would overflow and fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: (): number => performance.timeOrigin + performance.now(),

  after(delayMs: number, task: () => void): () => void {
    let timer: NodeJS.Timeout;
    function wait(leftMs: number): void {
      const next = leftMs > MAX_TIMER_MS ? (): void => wait(leftMs - MAX_TIMER_MS) : task;
      timer = setTimeout(next, Math.min(leftMs, MAX_TIMER_MS)).unref();
    }
    wait(delayMs);
    return () => clearTimeout(timer);
  },
};
