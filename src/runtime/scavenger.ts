import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const GARBAGE_BYTES = 4 * 2 ** 20;

/**
 * Frees dead buffers while they are young.
 *
 * V8 times its quick collections by the objects made, and a response of stored bytes makes few.
 * Left alone, the buffers pile up until they set off a full collection, which costs fifty times more.
 */
export class Scavenger {
  private garbageBytes = 0;
  private readonly collect: (options: { type: "minor" }) => void;

  constructor() {
    setFlagsFromString("--expose-gc");
    this.collect = runInNewContext("globalThis.gc ?? (() => {})");
  }

  /** Buffers of this size are no longer needed. */
  discarded(bytes: number): void {
    this.garbageBytes += bytes;
    if (this.garbageBytes < GARBAGE_BYTES) return;
    this.garbageBytes = 0;
    this.collect({ type: "minor" });
  }
}
