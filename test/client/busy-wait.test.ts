import { expect, test } from "vitest";
import { BusyWait } from "../../src/client/busy-wait.js";
import { range } from "../support/sidecar.js";

/** Each turn of this event loop takes 0.06 ms. Returns how many turns a request kept it awake for. */
function requester() {
  let now = 0;
  const tasks = [];
  const busyWait = new BusyWait(
    () => now,
    (task) => tasks.push(task),
  );
  return (answeredAtTurn) => {
    busyWait.sent();
    let turns = 0;
    for (; tasks.length > 0; turns++) {
      now += 0.06;
      if (turns + 1 === answeredAtTurn) busyWait.answered();
      tasks.shift()();
    }
    busyWait.answered();
    return turns;
  };
}

test("spinning stops at the answer, backs off while answers come too late, and recovers", () => {
  const request = requester();
  expect(request(2)).toBe(2);
  expect(range(10).map(() => request(Infinity))).toEqual([4, 0, 4, 0, 0, 4, 0, 0, 0, 0]);
  expect([request(1), request(Infinity), request(1), request(1)]).toEqual([1, 4, 0, 1]);
});
