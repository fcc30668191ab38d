import { expect, test } from "vitest";
import { runHistory } from "../history/system/run.js";

const LENGTH_MS = Number(process.env.SOAK_MS ?? 60_000);

test("a long history of the whole system has no answer past its bound", { timeout: LENGTH_MS + 600_000 }, async () => {
  const endsAt = Date.now() + LENGTH_MS;
  const { faults, counts, events } = await runHistory(() => Date.now() > endsAt);
  console.log(counts);
  expect(faults, events.slice(-150).join("\n")).toEqual([]);
  expect(Math.min(counts.faults, counts.stale, ...Object.values(counts.byQuestion))).toBeGreaterThan(0);
});
