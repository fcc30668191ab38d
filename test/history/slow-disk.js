import { open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";

// Loaded into a sidecar with --import. On a quick disk, a kill seldom lands while a write is queued.
const anyFile = await open(process.execPath);
await anyFile.close();
const fileHandle = Object.getPrototypeOf(anyFile);
const { write } = fileHandle;
let count = 0;
fileHandle.write = async function (...args) {
  await sleep((count++ * 7) % 30);
  return write.apply(this, args);
};
