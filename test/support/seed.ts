import fc from "fast-check";

// Property tests draw the same cases on every run. To try others: SEED=123 npm test
fc.configureGlobal({ seed: Number(process.env.SEED ?? 4514) });
