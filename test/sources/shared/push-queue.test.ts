import fc from "fast-check";
import { expect, test } from "vitest";
import { PushQueue } from "../../../src/sources/shared/push-queue.js";
import { range } from "../../support/sidecar.js";

const at = (position) => ({ epoch: "e", position });
const changeAt = (position) => ({ ...at(position), notice: `notice ${position}` });
const pushOf = (first, count) =>
  [`e ${first + count - 1}`, ...range(count).map((i) => `notice ${first + i}`)].join("\n");

function queueOf(...texts) {
  const queue = new PushQueue();
  for (const text of texts) queue.add(text);
  return queue;
}

test("a push is read as documented, without the changes that are already applied", () => {
  expect(queueOf("e 5\nold", "e 8\nold\na\nb").take(at(6))).toEqual([
    { epoch: "e", position: 7, notice: "a" },
    { epoch: "e", position: 8, notice: "b" },
  ]);
});

test.each([
  ["a lost push", pushOf(8, 1)],
  ["a push without its notices", "e 8"],
])("%s leaves a gap until the stream has filled it", (_, text) => {
  const queue = queueOf(pushOf(6, 1), text, pushOf(9, 1));
  expect([queue.take(at(5)), queue.take(at(6)), queue.hasMore]).toEqual([[changeAt(6)], [], true]);
  expect([queue.take(at(8)), queue.hasMore, queue.needsHeartbeat]).toEqual([[changeAt(9)], false, false]);
});

test.each(["", "nonsense", "e six\nnotice", "other 6\nnotice"])("%j calls for a heartbeat", (text) => {
  const queue = queueOf(text);
  expect([queue.take(at(5)), queue.hasMore, queue.needsHeartbeat]).toEqual([[], false, true]);
});

test("pushes that pile up are discarded, and those that are taken in time never are", () => {
  const [slow, quick] = [new PushQueue(), new PushQueue()];
  for (const i of range(20_000)) {
    for (const queue of [slow, quick]) queue.add(pushOf(i + 1, 1));
    quick.take(at(i));
  }
  expect([slow.take(at(0)), slow.needsHeartbeat, quick.needsHeartbeat]).toEqual([[], true, false]);
});

test("however pushes are lost, repeated or reordered, each change comes at its own position and none is overlooked", () => {
  const pushes = fc.array(fc.tuple(fc.integer({ min: 1, max: 12 }), fc.nat(3)));
  fc.assert(
    fc.property(pushes, (spans) => {
      const queue = queueOf(...spans.map(([first, count]) => pushOf(first, count)));
      let position = 0;
      while (queue.hasMore) {
        const taken = queue.take(at(position));
        expect(taken).toEqual(taken.map((_, i) => changeAt(position + 1 + i)));
        // Across a gap, one change is read from the stream.
        position += taken.length || Number(queue.hasMore);
      }
      expect(position).toBe(Math.max(0, ...spans.map(([first, count]) => first + count - 1)));
    }),
  );
});
