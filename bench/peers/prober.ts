// Runs as its own process, to measure how long a busy sidecar keeps other callers waiting. It reads once a millisecond,
// and on SIGTERM prints its longest wait.
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../src/client/index.js";

const MAX_READS = 1_000_000;
const client = connect(process.argv[2] ?? "");
let isStopped = false;
let longestMs = 0;
process.on("SIGTERM", () => (isStopped = true));

for (let i = 0; i < 500; i++) await client.getEntry("o=probe");
console.log("probing");
for (let i = 0; i < MAX_READS && !isStopped; i++) {
  const startedAt = performance.now();
  await client.getEntry("o=probe");
  longestMs = Math.max(longestMs, performance.now() - startedAt);
  await sleep(1);
}
console.log(`longest ${longestMs}`);
client.close();
