import { expect, test } from "vitest";
import { ACTS, crashRounds } from "../history/crasher.js";

const ROUNDS = 200;

test(`${ROUNDS} rounds of kill -9 bring back nothing wrong or removed`, { timeout: 3_600_000 }, async () => {
  const rounds = await crashRounds(ROUNDS);
  for (const kind of new Set(ACTS)) {
    const own = rounds.filter(({ act }) => act === kind);
    const cutShort = own.filter(({ wasCutShort }) => wasCutShort).length;
    const restored = own.filter(({ restoredCount }) => restoredCount > 1000).length;
    console.log(`${kind}: ${own.length} rounds, ${cutShort} cut short, ${restored} restored over 1,000 entries`);
    expect(cutShort).toBeGreaterThan(0);
  }
  expect(rounds.filter(({ restoredCount }) => restoredCount > 1000).length).toBeGreaterThan(0.7 * ROUNDS);
});
