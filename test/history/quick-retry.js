// Loaded into a sidecar with --import, so that a short run need not wait 30 s for each failed level to be tried again.
const { setTimeout } = globalThis;
globalThis.setTimeout = (task, delayMs, ...args) => setTimeout(task, delayMs === 30_000 ? 1000 : delayMs, ...args);
