import { expect, test, vi } from "vitest";
import { Compactor } from "../../../../../src/cache/stores/disk/log/compactor.js";
import { SliceScheduler } from "../../../../../src/runtime/async/slice-scheduler.js";
import { eventually } from "../../../../support/sidecar.js";

const MIB = 2 ** 20;

/** Its log moves one record of 1 MiB for each call of `allowMove`. */
function compacting(deadBytes: number) {
  const moves: (() => void)[] = [];
  const log = {
    ...{ isUsable: true, liveBytes: 100 * MIB, deadBytes },
    moveOldestToEnd: vi.fn(function* () {
      yield;
      return MIB;
    }),
    roomToMove: () => new Promise((resolve) => moves.push(resolve)),
  };
  const compactor = new Compactor(log, new SliceScheduler());
  const paused = () => eventually(() => expect(moves).toHaveLength(1));
  return { log, compactor, paused, allowMove: () => moves.shift()() };
}

test("it starts when the dead records take more than half the space of the live ones, but not within a write", async () => {
  const { log, compactor, paused } = compacting(50 * MIB);
  compactor.written(100 * MIB);
  compactor.written(100 * MIB);
  expect(compactor.roomToWrite()).toBeUndefined();
  log.deadBytes++;
  compactor.written(1);
  expect(log.moveOldestToEnd).not.toHaveBeenCalled();
  await paused();
  expect(log.moveOldestToEnd).toHaveBeenCalledOnce();
});

test.each([
  ["has caught up", {}],
  ["is done", { deadBytes: 0 }],
  ["has lost its log", { isUsable: false }],
])("writers that outrun it wait until it %s", async (_, change) => {
  const { log, compactor, paused, allowMove } = compacting(60 * MIB);
  compactor.startIfDue();
  await paused();
  compactor.written(8 * MIB);
  expect(compactor.roomToWrite()).toBeUndefined();
  compactor.written(1);
  const waiting = compactor.roomToWrite();
  expect(waiting).toBeInstanceOf(Promise);
  Object.assign(log, change);
  allowMove();
  await waiting;
  expect(compactor.roomToWrite()).toBeUndefined();
});
