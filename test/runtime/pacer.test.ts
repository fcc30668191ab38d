import { expect, test } from "vitest";
import { Pacer, waitFor } from "../../src/runtime/pacer.js";
import { ManualPacer } from "../support/manual-time.js";

function* count(name: string, steps: number, trace: string[]) {
  for (let i = 0; i < steps; i++) {
    trace.push(name);
    yield;
  }
  return name;
}

test("work that fits in a slice needs no promise", () => {
  expect(new Pacer(() => () => false).run(count("a", 3, []))).toBe("a");
});

test("long jobs take turns", async () => {
  const pacer = new ManualPacer();
  const trace: string[] = [];
  await pacer.until(Promise.all([pacer.run(count("a", 3, trace)), pacer.run(count("b", 3, trace))]));
  expect(trace.join("")).toBe("ababab");
});

test("waitFor hands over a promise's value or its error", async () => {
  function* steps() {
    const value = yield* waitFor(Promise.resolve(1));
    yield* waitFor(Promise.reject(new Error(`after ${value}`)));
  }
  await expect(new Pacer().run(steps())).rejects.toThrow("after 1");
});

test("an aborted job stops where it is", async () => {
  const pacer = new ManualPacer();
  const trace: string[] = [];
  const controller = new AbortController();
  const job = pacer.run(count("a", 100, trace), controller.signal);
  controller.abort(new Error("enough"));
  await expect(pacer.until(job)).rejects.toThrow("enough");
  expect(trace).toEqual(["a"]);
});
