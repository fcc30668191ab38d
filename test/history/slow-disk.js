import { setTimeout as sleep } from "node:timers/promises";
import { ClassicLevel } from "classic-level";

// Loaded into a sidecar with --import. On a quick disk, a kill seldom lands while a write is queued.
const { batch } = ClassicLevel.prototype;
let count = 0;
ClassicLevel.prototype.batch = async function (...args) {
  await sleep((count++ * 7) % 30);
  return batch.apply(this, args);
};
