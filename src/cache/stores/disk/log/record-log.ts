import { NONE } from "../../../../columns/column.js";
import type { RowPool } from "../../../../columns/row-pool.js";
import { andThen, type Eventually } from "../../../../runtime/async/eventually.js";
import type { Steps } from "../../../../runtime/async/slice-scheduler.js";
import { causeOf } from "../../../../runtime/system-cause.js";
import type { Seal } from "../seal.js";
import { StoreError, unrecordedChange } from "../store-error.js";
import { type CompactedLog, Compactor } from "./compactor.js";
import { bodyOf, isIntact, type RecordId } from "./frame.js";
import { LogWriter } from "./log-writer.js";
import { RecordIndex } from "./record-index.js";
import { type RecordVisitor, recoverLog } from "./recovery.js";
import type { Allocate } from "./scratch-buffer.js";
import { SegmentReader } from "./segment-reader.js";
import { SegmentWriter } from "./segment-writer.js";
import { type Extent, newLogPosition, segmentAt } from "./segments.js";

export interface RecordLogOptions {
  readonly directory: string;
  /** Only a persistent store has one. */
  readonly seal: Seal | undefined;
  /** The size of the read cache. */
  readonly bufferBytes: number;
  /** Called once, when the log is discarded. It must not reject. */
  readonly removeFiles: () => Promise<void>;
  /** Called once, when the log fails. It is unusable from then on. */
  readonly onFailure: (cause: string) => void;
}

/**
 * Records by ID, in files that are only appended to. A read gives exactly the bytes that were written, or nothing.
 * Changes take effect at once, and reach the files in order.
 */
export class RecordLog implements CompactedLog {
  private state: "open" | "closed" | "invalid" = "open";
  private removal: Promise<void> | undefined;
  private readonly unusedIds: RowPool;
  private readonly reader: SegmentReader;
  private readonly files: SegmentWriter;
  private readonly writer: LogWriter;
  private readonly compactor = new Compactor(this);

  private constructor(
    private readonly options: RecordLogOptions,
    private readonly index: RecordIndex,
    { start, commit }: Extent,
  ) {
    const { directory, seal, bufferBytes } = options;
    this.unusedIds = index.unusedIds();
    this.reader = new SegmentReader(directory, bufferBytes);
    this.files = new SegmentWriter(directory, segmentAt(start), segmentAt(commit), seal !== undefined);
    this.writer = new LogWriter(this.files, commit, {
      start: (): number => this.start,
      onCommit: (extent: Extent): void => seal?.advance(extent),
      onRemoval: (segment: number): void => this.reader.closeSegment(segment),
      onFailure: (error: unknown): void => this.fail(causeOf(error)),
    });
  }

  /** If it fails, it discards the log and throws a `StoreError`. */
  static async create(options: RecordLogOptions): Promise<RecordLog> {
    const start = newLogPosition();
    const log = new RecordLog(options, new RecordIndex(), { start, commit: start });
    try {
      await log.files.openLast();
      options.seal?.create({ start, commit: start });
      return log;
    } catch (error) {
      await log.discard();
      throw new StoreError(causeOf(error));
    }
  }

  /** Opens what an earlier run left, after reading all of it. If anything is in doubt, it throws. */
  static async reopen(options: RecordLogOptions, sealed: Extent, visit: RecordVisitor): Promise<RecordLog> {
    const { index, end } = await recoverLog(options.directory, sealed, visit);
    const extent = { start: sealed.start, commit: end };
    // Responses may now depend on any restored record, even one that was not acknowledged before a kill.
    options.seal?.advance(extent);
    const log = new RecordLog(options, index, extent);
    log.compactor.startIfDue();
    return log;
  }

  get isUsable(): boolean {
    return this.state === "open";
  }

  get liveBytes(): number {
    return this.index.liveBytes;
  }

  get deadBytes(): number {
    return this.writer.buffer.end - this.start - this.liveBytes;
  }

  /** A copy of the live IDs, oldest first. */
  ids(): Int32Array {
    return this.index.ids();
  }

  /** Adds a record, or replaces the one with this ID. The body is copied, and must not be empty. */
  put(body: readonly Uint8Array[], id: RecordId = this.unusedIds.take()): RecordId {
    if (this.isUsable) this.compactor.written(this.append(id, body));
    return id;
  }

  delete(id: RecordId): void {
    this.index.delete(id);
    this.unusedIds.release(id);
    if (this.isUsable) this.compactor.written(this.append(id, []));
  }

  /** The body of a live record. Undefined if it is damaged or cannot be read. */
  get(id: RecordId, allocate: Allocate = Buffer.allocUnsafe): Buffer | undefined {
    if (!this.isUsable) return undefined;
    const { buffer } = this.writer;
    const position = this.index.positionOf(id);
    const frame = allocate(this.index.sizeOf(id));
    const bytesInFiles = Math.max(0, buffer.start - position);
    const isWritten = bytesInFiles >= frame.length;
    if (!this.reader.read(isWritten ? frame : frame.subarray(0, bytesInFiles), position)) return undefined;
    if (!isWritten) buffer.read(frame.subarray(bytesInFiles), position + bytesInFiles);
    return isIntact(frame, position) ? bodyOf(frame) : undefined;
  }

  *moveOldestToEnd(allocate: Allocate): Steps<number> {
    const id = this.index.oldest;
    const position = this.start;
    const body = this.get(id, allocate);
    if (body === undefined) {
      // It may have been a clear. Skipping it would leave a log that looks sound and brings entries back.
      this.fail("compaction found a damaged record");
      return 0;
    }
    // Reading and appending the largest record in one step would pause other calls for too long.
    yield;
    // If the record was replaced or deleted meanwhile, the start has moved on, and a copy would bring it back.
    return this.isUsable && this.start === position ? this.append(id, [body]) : 0;
  }

  roomToMove(): Eventually<void> {
    return this.writer.roomToWrite();
  }

  roomToWrite(): Eventually<void> {
    return andThen(this.compactor.roomToWrite(), () => this.writer.roomToWrite());
  }

  /**
   * Resolves once a restart cannot undo the changes so far, and there is room to write. After a failure that holds only
   * if the seal can be broken, so that the store is never restored; otherwise this fails.
   */
  settled(): Eventually<void> {
    const { seal } = this.options;
    if (seal === undefined) return this.roomToWrite();
    // `close` still writes what was queued before it, so a stop during the wait is no reason to break the seal.
    const wasQueued = this.isUsable;
    return andThen(this.writer.flushed(), () => {
      const isWritten = wasQueued && this.state !== "invalid";
      if (!isWritten && !seal.break()) throw unrecordedChange();
      return this.compactor.roomToWrite();
    });
  }

  async close(): Promise<void> {
    const { seal } = this.options;
    if (seal === undefined || !this.isUsable) return this.discard();
    // From here on writes are ignored, and a change that comes late breaks the seal through `settled`.
    this.state = "closed";
    await this.writer.sync().finally(() => this.closeFiles());
    if (this.state === "closed") seal.close();
  }

  /** Never rejects. It removes the files only once, because a new store may later reuse the directory's name. */
  discard(): Promise<void> {
    this.invalidate();
    const { removeFiles } = this.options;
    this.removal ??= this.closeFiles().then(removeFiles, removeFiles);
    return this.removal;
  }

  /** The position of the oldest live record, or the end if there is none. */
  private get start(): number {
    const { oldest } = this.index;
    return oldest === NONE ? this.writer.buffer.end : this.index.positionOf(oldest);
  }

  /** Returns the size of the frame. */
  private append(id: RecordId, body: readonly Uint8Array[]): number {
    const position = this.writer.buffer.end;
    this.writer.append(id, body);
    const size = this.writer.buffer.end - position;
    if (body.length > 0) this.index.set(id, position, size);
    return size;
  }

  private fail(cause: string): void {
    const wasUsable = this.isUsable;
    this.invalidate();
    if (wasUsable) this.options.onFailure(cause);
  }

  private invalidate(): void {
    this.state = "invalid";
    this.options.seal?.break();
  }

  private closeFiles(): Promise<void> {
    this.reader.close();
    return this.writer.close();
  }
}
