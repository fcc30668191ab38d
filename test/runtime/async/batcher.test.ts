import { expect, test } from "vitest";
import { Batcher } from "../../../src/runtime/async/batcher.js";
import { ManualClock } from "../../support/manual-time.js";
import { range } from "../../support/sidecar.js";

const limits = { items: 3, bytes: 100, waitMs: 1000 };

test("items are worked on in order, in batches within both limits, and a failure takes only its batch", async () => {
  const batches = [];
  const work = async (items) => (batches.push(items) === 2 ? Promise.reject("failed") : items.map((item) => -item));
  const batcher = new Batcher(work, limits, new ManualClock());
  const outcomes = await Promise.allSettled(range(7).map((i) => batcher.add(i + 1, i === 4 ? 100 : 1)));
  expect(batches).toEqual([
    [1, 2, 3],
    [4, 5],
    [6, 7],
  ]);
  expect(outcomes.map(({ value, reason }) => value ?? reason)).toEqual([-1, -2, -3, "failed", "failed", -6, -7]);
});

test("nothing queues or waits without bound", async () => {
  const clock = new ManualClock();
  const batcher = new Batcher(async (items) => clock.advance(600) ?? items, limits, clock);
  const added = Promise.allSettled(range(130).map((i) => batcher.add(i)));
  const room = batcher.room();
  const causes = (await added).map(({ reason }) => reason?.message.split(" ").slice(0, 2).join(" ") ?? "done");
  expect(causes).toEqual(range(130).map((i) => (i < 6 ? "done" : i <= 120 ? "it waited" : "too much")));
  expect([room instanceof Promise, await room, batcher.room()]).toEqual([true, undefined, undefined]);
});
