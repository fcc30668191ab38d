import { expect, test } from "vitest";
import { SerialQueue } from "../../../src/runtime/async/serial-queue.js";

test("a task waits for the one before it, even if that fails", async () => {
  const turns = new SerialQueue();
  const steps = [];
  const first = turns.run(async () => {
    await new Promise(setImmediate);
    steps.push("first");
    throw new Error("failed");
  });
  const second = turns.run(async () => steps.push("second"));
  await expect(first).rejects.toThrow("failed");
  await second;
  expect(steps).toEqual(["first", "second"]);
});
