import type { Clock } from "./clock.js";

const INTERVAL_MS = 60_000;

/** Limits a recurring log line to once a minute, so that a lasting fault does not flood the log. */
export class LogRateLimiter {
  private allowedAt = -Infinity;

  constructor(private readonly clock: Clock) {}

  /** Returns true if the line may be logged now, and then false for the next minute. */
  allow(): boolean {
    const now = this.clock.now();
    if (now < this.allowedAt + INTERVAL_MS) return false;
    this.allowedAt = now;
    return true;
  }
}
