import type { Eventually } from "../../../runtime/async/eventually.js";

export interface Write {
  readonly key: string;
  /** Undefined deletes the record. */
  readonly value: Buffer | undefined;
  readonly checksum: number;
}

/** A batch is handed over in one synchronous call, so it must stay small. */
const BATCH_WRITES = 1000;
const BATCH_BYTES = 2 ** 20;
const BACKLOG_WRITES = 4 * BATCH_WRITES;
const BACKLOG_BYTES = 4 * BATCH_BYTES;

/** Commits writes in order, one batch at a time. Writes that arrive during a commit are batched into the next. */
export class WriteQueue {
  private readonly waiting: Write[] = [];
  private readonly uncommitted = new Map<string, Buffer>();
  private readonly waiters: { readonly forCount: number; readonly wake: () => void }[] = [];
  private addedCount = 0;
  private doneCount = 0;
  private uncommittedBytes = 0;

  /** `commit` must not reject. */
  constructor(private readonly commit: (batch: readonly Write[]) => Promise<void>) {}

  get isBacklogged(): boolean {
    return this.addedCount - this.doneCount > BACKLOG_WRITES || this.uncommittedBytes > BACKLOG_BYTES;
  }

  add(write: Write): void {
    if (write.value !== undefined) this.uncommitted.set(write.key, write.value);
    this.uncommittedBytes += bytesOf(write);
    this.waiting.push(write);
    if (this.addedCount++ === this.doneCount) queueMicrotask(() => void this.drain());
  }

  /** The value of a write that has not been committed yet. */
  peek(key: string): Buffer | undefined {
    return this.uncommitted.get(key);
  }

  /** Resolves when `commit` has finished for every write added so far. */
  flushed(): Eventually<void> {
    if (this.doneCount === this.addedCount) return;
    return new Promise((wake) => this.waiters.push({ forCount: this.addedCount, wake }));
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) {
      const batch = this.takeBatch();
      await this.commit(batch);
      for (const write of batch) {
        if (this.uncommitted.get(write.key) === write.value) this.uncommitted.delete(write.key);
        this.uncommittedBytes -= bytesOf(write);
      }
      this.doneCount += batch.length;
      while ((this.waiters[0]?.forCount ?? Infinity) <= this.doneCount) this.waiters.shift()?.wake();
    }
  }

  private takeBatch(): Write[] {
    let count = 0;
    let bytes = 0;
    for (const write of this.waiting) {
      bytes += bytesOf(write);
      if (++count === BATCH_WRITES || bytes >= BATCH_BYTES) break;
    }
    return this.waiting.splice(0, count);
  }
}

function bytesOf({ value }: Write): number {
  return value?.length ?? 0;
}
