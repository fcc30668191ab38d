import { expect, test } from "vitest";
import { RequestMemoryBudget } from "../../../src/runtime/memory/request-memory-budget.js";
import { ManualClock } from "../../support/manual-time.js";

const MIB = 2 ** 20;

function newBudget() {
  const clock = new ManualClock();
  const budget = new RequestMemoryBudget(40 * MIB, clock);
  const evicted = [];
  function hold(name, mib) {
    const evict = () => evicted.push(name) && budget.subtract(holder, holder.heldBytes);
    const holder = {
      heldBytes: 0,
      changedAt: 0,
      waitsForCaller: name !== "busy",
      waitsForMemory: name === "waiting",
      isEvictable: name !== "finishing",
      evict,
    };
    budget.add(holder, mib * MIB);
  }
  return { clock, budget, evicted, hold };
}

test("over the budget, stalled holders are evicted first, and only as many as needed", () => {
  const { clock, evicted, hold } = newBudget();
  for (const [name, mib] of Object.entries({ idle: 0.01, busy: 1, oldest: 10, old: 20 })) hold(name, mib);
  clock.advance(2000);
  hold("within", 5);
  hold("past", 10);
  expect(evicted).toEqual(["oldest"]);
});

test("an active holder is evicted for its size, unless that would free nothing", () => {
  const { evicted, hold } = newBudget();
  for (const [name, mib] of Object.entries({ largest: 25, finishing: 9, busy: 8 })) hold(name, mib);
  expect(evicted).toEqual(["busy"]);
});

test("even the largest holder is evicted if those that cannot be evicted fill the budget", () => {
  const { evicted, hold } = newBudget();
  hold("finishing", 45);
  hold("largest", 50);
  expect(evicted).toEqual(["largest"]);
});

test("the largest holder may exceed the budget, and smaller ones continue beside it", () => {
  const { budget, evicted, hold } = newBudget();
  for (const [name, mib] of Object.entries({ largest: 64, modest: 1, large: 30, another: 2 })) hold(name, mib);
  expect([evicted, budget.heldBytes]).toEqual([["large"], 67 * MIB]);
});

test("only stalled holders are evicted to admit a new one", () => {
  const { clock, budget, evicted, hold } = newBudget();
  for (const [name, mib] of Object.entries({ busy: 15, stalled: 20 })) hold(name, mib);
  const fits = (mib) => budget.tryAdmit({ heldBytes: 0 }, mib * MIB);
  expect([fits(5), fits(6), evicted]).toEqual([true, false, []]);
  clock.advance(2000);
  expect([fits(6), fits(26), evicted]).toEqual([true, false, ["stalled"]]);
});

test("nobody waits for memory that only other waiters hold", () => {
  const { budget, hold } = newBudget();
  hold("waiting", 20);
  expect(budget.tryAdmit({ heldBytes: 0 }, 30 * MIB)).toBe(true);
  hold("busy", 11);
  expect(budget.tryAdmit({ heldBytes: 0 }, 30 * MIB)).toBe(false);
});
