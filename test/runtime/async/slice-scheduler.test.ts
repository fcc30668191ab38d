import { expect, test } from "vitest";
import { SliceScheduler, waitFor } from "../../../src/runtime/async/slice-scheduler.js";
import { ManualScheduler } from "../../support/manual-time.js";

function* count(name: string, steps: number, trace: string[]) {
  for (let i = 0; i < steps; i++) {
    trace.push(name);
    yield;
  }
  return name;
}

test("work that fits in a slice needs no promise", () => {
  expect(new SliceScheduler(() => () => false).run(count("a", 3, []))).toBe("a");
});

test("long jobs alternate, one slice each", async () => {
  const scheduler = new ManualScheduler();
  const trace: string[] = [];
  await scheduler.until(Promise.all([scheduler.run(count("a", 3, trace)), scheduler.run(count("b", 3, trace))]));
  expect(trace.join("")).toBe("ababab");
});

test("waitFor hands over a promise's value or its error", async () => {
  function* steps() {
    const value = yield* waitFor(Promise.resolve(1));
    yield* waitFor(Promise.reject(new Error(`after ${value}`)));
  }
  await expect(new SliceScheduler().run(steps())).rejects.toThrow("after 1");
});

test("an aborted job stops where it is", async () => {
  const scheduler = new ManualScheduler();
  const trace: string[] = [];
  const controller = new AbortController();
  const job = scheduler.run(count("a", 100, trace), controller);
  controller.abort(new Error("enough"));
  await expect(job).rejects.toThrow("enough");
  expect(trace).toEqual(["a"]);
});

test("an aborted job does not wait for those ahead of it", async () => {
  const scheduler = new ManualScheduler();
  const trace: string[] = [];
  const controller = new AbortController();
  void scheduler.run(count("a", 100, trace));
  const job = scheduler.run(count("b", 100, trace), controller);
  await new Promise(setImmediate);
  controller.abort(new Error("enough"));
  await expect(job).rejects.toThrow("enough");
  expect(trace).toEqual(["a", "b"]);
});

test("quick jobs share a turn of the event loop, and none runs twice in it", async () => {
  const tasks = [];
  const scheduler = new SliceScheduler(
    () => () => false,
    (task) => tasks.push(task),
  );
  const trace: string[] = [];
  function* waiter(name) {
    for (let i = 0; i < 3; i++) trace.push(yield* waitFor(Promise.resolve(name)));
  }
  for (const name of "abc") void scheduler.run(waiter(name));
  await new Promise(setImmediate);
  for (const task of tasks.splice(0)) {
    task();
    await new Promise(setImmediate);
  }
  expect(trace.join("")).toBe("abc");
});

test("slices get shorter as more jobs are paused", async () => {
  const lengths = [];
  const scheduler = new SliceScheduler(
    (lengthMs) => lengths.push(lengthMs) && (() => true),
    () => {},
  );
  for (let i = 0; i < 100; i++) {
    void scheduler.run(count("a", 2, []));
    await new Promise(setImmediate);
  }
  expect([lengths[0], lengths[4], lengths[16], lengths[99]]).toEqual([4, 4, 1, 0.25]);
});
