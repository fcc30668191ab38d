import { expect, test } from "vitest";
import { SerialQueue } from "../../../src/runtime/async/serial-queue.js";

test("a task waits for the one before it, even if that fails", async () => {
  const queue = new SerialQueue();
  const steps = [];
  const first = queue.run(async () => {
    await new Promise(setImmediate);
    steps.push("first");
    throw new Error("failed");
  });
  const second = queue.run(async () => steps.push("second"));
  await expect(first).rejects.toThrow("failed");
  await second;
  expect(steps).toEqual(["first", "second"]);
});
