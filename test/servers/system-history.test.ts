import { expect, test } from "vitest";
import { runHistory } from "../history/system/run.js";

const timeout = 300_000;

test("no answer outlasts its bound while links are cut, servers fail over and processes are killed", {
  timeout,
}, async () => {
  const { faults, counts, events } = await runHistory(({ faults, checked }) => faults >= 25 && checked >= 50_000);
  expect(faults, events.join("\n")).toEqual([]);
  expect(Object.values(counts.byQuestion).filter((count) => count > 0)).toHaveLength(13);
});

test("the same run finds sidecars that follow no changes", { timeout }, async () => {
  const upstream = { change_feed: "none", ttl: "1h" };
  const { faults } = await runHistory(({ changes }) => changes > 100, { upstream, faultLoops: 0 });
  expect(faults.join("\n")).toMatch(/granted \d+ ms after the change/);
});
