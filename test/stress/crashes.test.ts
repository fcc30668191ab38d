import { expect, test } from "vitest";
import { ACTS, crashRounds } from "../history/crasher.js";
import { IS_SHORT } from "../support/stress.js";

const ROUNDS = IS_SHORT ? 11 : 200;
/** In few rounds, every kill during some act can come too late by chance. */
const SPARE_ROUNDS = IS_SHORT ? 20 : 0;

test(`${ROUNDS} rounds of kill -9 bring back nothing wrong or removed`, { timeout: 3_600_000 }, async () => {
  const rounds = await crashRounds(ROUNDS, SPARE_ROUNDS);
  for (const kind of new Set(ACTS)) {
    const own = rounds.filter(({ act }) => act === kind);
    const cutShort = own.filter(({ wasCutShort }) => wasCutShort).length;
    const restored = own.filter(({ restoredCount }) => restoredCount > 1000).length;
    console.log(`${kind}: ${own.length} rounds, ${cutShort} cut short, ${restored} restored over 1,000 entries`);
    expect(cutShort).toBeGreaterThan(0);
  }
  const restored = rounds.slice(0, ROUNDS).filter(({ restoredCount }) => restoredCount > 1000);
  expect(restored.length).toBeGreaterThan(0.7 * ROUNDS);
});
