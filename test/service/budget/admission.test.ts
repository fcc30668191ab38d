import { EventEmitter } from "node:events";
import { expect, test } from "vitest";
import { Admission } from "../../../src/service/budget/admission.js";
import { ClientConnection } from "../../../src/service/budget/connection-limit.js";
import { ManualClock } from "../../support/manual-time.js";
import { range } from "../../support/sidecar.js";

const MIB = 2 ** 20;

/** It allows 80 calls and 40 connections, and their budget is 1 MiB. No transport is involved. */
const open = () => new Admission({ memoryLimitBytes: 10 * MIB, clock: new ManualClock(), guard: { freeBytes: 0 } });
const request = (evict = () => {}) => ({ hasUnsentResponses: false, isReceiving: false, evict });

test("at the limit on calls, only a connection with few of them gets another", () => {
  const admission = open();
  const [greedy, modest] = range(2).map(() => new ClientConnection(() => {}));
  const meters = range(81).map(() => admission.admit(request(), greedy));
  expect(meters.filter(Boolean)).toHaveLength(80);
  expect(admission.admit(request(), modest)).toBeDefined();
  for (const meter of meters) meter?.close();
  expect([admission.openCalls, admission.refusals]).toEqual([1, 1]);
});

test("above the budget a call is ended through its transport, and the largest is spared", () => {
  const admission = open();
  const ended = [];
  for (const bytes of [0.9 * MIB, 0.5 * MIB])
    admission
      .admit(
        request(() => ended.push(bytes)),
        new ClientConnection(() => {}),
      )
      .hold(bytes);
  expect([ended, admission.openCalls]).toEqual([[0.5 * MIB], 1]);
  expect(admission.budget.heldBytes).toBeCloseTo(0.9 * MIB);
});

test("at the limit on connections, a new one replaces the one that has been idle longest", () => {
  const admission = open();
  const closed = [];
  const connections = range(40).map((i) => new ClientConnection(() => closed.push(i)));
  for (const connection of connections) {
    admission.connections.accept(new EventEmitter());
    admission.connections.add(connection);
  }
  admission.admit(request(), connections[0]).close();
  expect([admission.connections.accept(new EventEmitter()), closed]).toEqual([true, [1]]);
  for (const connection of connections) admission.admit(request(), connection);
  expect([admission.connections.accept(new EventEmitter()), closed]).toEqual([false, [1]]);
});
