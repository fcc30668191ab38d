import { expect, test } from "vitest";
import { LogRateLimiter } from "../../src/runtime/log-rate-limiter.js";
import { ManualClock } from "../support/manual-time.js";

test("the first line is allowed, and the next a minute later, however many were suppressed in between", () => {
  const clock = new ManualClock();
  const limiter = new LogRateLimiter(clock);
  function allowedAfter(ms) {
    clock.advance(ms);
    return limiter.allow();
  }
  expect([0, 0, 59_999, 1, 1].map(allowedAfter)).toEqual([true, false, false, true, false]);
});
