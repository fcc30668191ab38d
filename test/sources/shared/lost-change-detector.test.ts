import { expect, test } from "vitest";
import { LostChangeDetector } from "../../../src/sources/shared/lost-change-detector.js";

test.each([
  ["the log has moved on", { epoch: "old", position: 8 }, 0],
  ["the log has gone back", { epoch: "old", position: 6 }, 1],
  ["a reply is older than the change", { epoch: "old", position: 6, askedAt: 99 }, 0],
  ["an epoch began after the change", { epoch: "new", position: 1, epochBeganAt: 101 }, 0],
  ["an epoch began before the change", { epoch: "new", position: 9, epochBeganAt: 99 }, 1],
])("when %s, as in %j, %i losses are reported", (_, head, expected) => {
  let losses = 0;
  const detector = new LostChangeDetector(() => losses++);
  detector.acknowledged({ epoch: "old", position: 7 }, 100);
  for (const _ of [1, 2]) detector.observe({ askedAt: 200, epochBeganAt: 0, ...head });
  expect(losses).toBe(expected);
});
