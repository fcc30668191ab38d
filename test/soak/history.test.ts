import { expect, test } from "vitest";
import { faultsIn } from "../history/checker.js";
import { Recorder } from "../history/recorder.js";

const LENGTH_MS = Number(process.env.SOAK_MS ?? 60_000);

test("a long history has no stale read and no second copy", { timeout: LENGTH_MS + 600_000 }, async () => {
  const recorder = new Recorder();
  for (const endsAt = Date.now() + LENGTH_MS; Date.now() < endsAt; ) await recorder.round();
  const { history, failures, rounds, restoredEntries } = recorder;
  console.log(`${history.length} calls, ${rounds} kills, ${restoredEntries} entries restored`);
  expect([faultsIn(history), failures]).toEqual([[], []]);
});
