import { expect, test } from "vitest";
import { MemoryWaitQueue } from "../../../src/runtime/memory/memory-wait-queue.js";
import { ManualClock } from "../../support/manual-time.js";

function newWaitQueue() {
  const clock = new ManualClock();
  const queue = new MemoryWaitQueue(clock, 1000);
  const state = { free: 0, gone: [] };
  function admit(need) {
    state.free -= need;
    state.gone.push(need);
  }
  const ask = (need, signal = new AbortController().signal) =>
    queue.wait({ canAdmit: () => need <= state.free, admit: () => admit(need) }, signal);
  function goneAfter(ms) {
    for (let i = 0; i < ms; i++) clock.advance(1);
    return [...state.gone];
  }
  return { state, ask, goneAfter };
}

test("waiters go in order, each when it fits or has waited long enough", () => {
  const { state, ask, goneAfter } = newWaitQueue();
  state.free = 3;
  expect([2, 5, 1, 4].map((need) => ask(need) instanceof Promise)).toEqual([false, true, true, true]);
  expect(goneAfter(10)).toEqual([2]);
  state.free = 7;
  expect([goneAfter(10), goneAfter(1000)]).toEqual([
    [2, 5, 1],
    [2, 5, 1, 4],
  ]);
});

test("an aborted waiter takes nothing and holds up nobody", async () => {
  const { state, ask, goneAfter } = newWaitQueue();
  const aborter = new AbortController();
  state.free = 1;
  const [aborted] = [ask(5, aborter.signal), ask(1)];
  aborter.abort();
  await aborted;
  expect(goneAfter(10)).toEqual([1]);
});
