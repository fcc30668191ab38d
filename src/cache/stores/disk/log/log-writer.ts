import type { Eventually } from "../../../../runtime/async/eventually.js";
import { headerFor, type RecordId } from "./frame.js";
import type { SegmentWriter } from "./segment-writer.js";
import { type Extent, segmentAt } from "./segments.js";
import { WriteBuffer } from "./write-buffer.js";

const BACKLOG_BYTES = 4 * 2 ** 20;
/** Each commit removes this many more dead segments than it wrote, so that a large clear delays no commit for long. */
const EXTRA_REMOVALS = 4;

export interface LogOwner {
  /** The position before which every record is dead, given all that has been appended. */
  start(): number;
  /** Runs before any waiter is woken, and before the segments outside the extent are removed. */
  onCommit(extent: Extent): void;
  onRemoval(segment: number): void;
  /** Nothing more is written afterwards. It runs before any waiter is woken. */
  onFailure(error: unknown): void;
}

/** Appends records to a log in order. Those that arrive during one commit go into the next together. */
export class LogWriter {
  readonly buffer: WriteBuffer;
  private readonly waiters: { readonly position: number; readonly wake: () => void }[] = [];
  private committing: Promise<void> | undefined;
  private isStopped = false;

  constructor(
    private readonly files: SegmentWriter,
    end: number,
    private readonly owner: LogOwner,
  ) {
    this.buffer = new WriteBuffer(end);
  }

  /** It copies the body. An empty one deletes the record. */
  append(id: RecordId, body: readonly Uint8Array[]): void {
    const { buffer } = this;
    buffer.append(headerFor(buffer.end, id, body));
    for (const part of body) buffer.append(part);
    this.committing ??= Promise.resolve().then(() => this.commitAll());
  }

  /** Resolves once all that was appended so far is committed, or never will be. */
  flushed(): Eventually<void> {
    const { start, end } = this.buffer;
    if (start === end || this.isStopped) return;
    return new Promise((wake) => this.waiters.push({ position: end, wake }));
  }

  roomToWrite(): Eventually<void> {
    return this.buffer.end - this.buffer.start > BACKLOG_BYTES ? this.flushed() : undefined;
  }

  /** Commits what has been appended, and syncs it. */
  async sync(): Promise<void> {
    await this.committing;
    if (!this.isStopped) await this.files.sync();
  }

  /** Drops whatever has not been written yet. */
  async close(): Promise<void> {
    this.isStopped = true;
    await this.committing;
    this.buffer.free();
    await this.files.close();
  }

  private async commitAll(): Promise<void> {
    try {
      for (let isDue = true; isDue && !this.isStopped; )
        isDue = (await this.commit()) || this.buffer.start < this.buffer.end;
    } catch (error) {
      this.isStopped = true;
      this.owner.onFailure(error);
    }
    this.committing = undefined;
    if (this.isStopped) this.wakeUntil(Infinity);
  }

  /** Returns whether dead segments are left to remove. */
  private async commit(): Promise<boolean> {
    const { buffer, files, owner } = this;
    const extent = { start: owner.start(), commit: buffer.end };
    const content = buffer.content();
    for (const { segment, offset, bytes } of content) await files.write(segment, offset, bytes);
    owner.onCommit(extent);
    buffer.releaseUntil(extent.commit);
    this.wakeUntil(extent.commit);

    // The last segment always stays, since a store without any file would not be recognized as one.
    const firstKept = Math.min(segmentAt(extent.start), files.last);
    for (let left = content.length + EXTRA_REMOVALS; left > 0 && files.first < firstKept; left--) {
      owner.onRemoval(files.first);
      await files.removeFirst();
    }
    return files.first < firstKept;
  }

  private wakeUntil(position: number): void {
    const laterAt = this.waiters.findIndex((waiter) => waiter.position > position);
    for (const { wake } of this.waiters.splice(0, laterAt < 0 ? Infinity : laterAt)) wake();
  }
}
