import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const YOUNG_GARBAGE_BYTES = 8 * 2 ** 20;
/** Buffers of a message this large have outlived a quick collection or two. */
const OLD_MESSAGE_BYTES = 256 * 1024;
const OLD_GARBAGE_SHARE = 1 / 12;

/**
 * Frees dead buffers in time.
 *
 * V8 times its collections by the objects made, and a message of stored bytes makes few. Left alone,
 * small buffers pile up until they set off a full collection, which costs fifty times a quick one,
 * and large ones until they pass the memory limit.
 */
export class Scavenger {
  private youngBytes = 0;
  private oldBytes = 0;
  private readonly collect: (options?: { type: "minor" }) => void;

  constructor(private readonly memoryLimitBytes: number) {
    setFlagsFromString("--expose-gc");
    this.collect = runInNewContext("globalThis.gc ?? (() => {})");
  }

  /** Buffers of this size will be garbage by the next turn of the event loop. */
  discarded(bytes: number): void {
    const wasDue = this.youngBytes >= YOUNG_GARBAGE_BYTES;
    this.youngBytes += bytes;
    if (bytes >= OLD_MESSAGE_BYTES) this.oldBytes += bytes;
    if (!wasDue && this.youngBytes >= YOUNG_GARBAGE_BYTES) setImmediate(this.collectDue);
  }

  private readonly collectDue = (): void => {
    this.youngBytes = 0;
    if (this.oldBytes < OLD_GARBAGE_SHARE * this.memoryLimitBytes) return void this.collect({ type: "minor" });
    this.oldBytes = 0;
    this.collect();
  };
}
