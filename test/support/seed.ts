import fc from "fast-check";

// Property tests draw the same cases on every run. To try others: SEED=123 npm test
// To try a hundred times as many: SCALE=100 npx vitest run --testTimeout 0 FILE
export const SEED = Number(process.env.SEED ?? 4514);

/** How many cases to draw, where `count` is enough for every day. */
export const scaled = (count: number) => Math.ceil(count * Number(process.env.SCALE ?? 1));

fc.configureGlobal({ seed: SEED, numRuns: scaled(100) });
