import type { Eventually } from "../../runtime/async/eventually.js";
import type { GcTuner } from "../../runtime/memory/gc-tuner.js";
import type { MemoryWaitQueue } from "../../runtime/memory/memory-wait-queue.js";
import type { Meter, Reservation } from "../../runtime/memory/meter.js";
import type { MemoryHolder, RequestMemoryBudget } from "../../runtime/memory/request-memory-budget.js";

/** A call, as its transport shows it to the budget. */
export interface MeteredRequest {
  readonly hasUnsentResponses: boolean;
  /** Bytes of a request have arrived that no handler has been given yet. */
  readonly isReceiving: boolean;
  /** Ends the call with this message, and frees its buffers. */
  evict(cause: string): void;
}

export interface MeterDeps {
  readonly budget: RequestMemoryBudget;
  readonly waitQueue: MemoryWaitQueue;
  readonly gcTuner: GcTuner;
}

/** A transport is taken to copy each message once, in either direction. */
export const COPIES = 2;
/** A shorter response never waits for room. */
const LONG_RESPONSE_BYTES = 128 * 1024;

/** Counts the memory of one call: its transport's buffers, and what its work declares. Closing releases all of it. */
export class RequestMeter implements MemoryHolder, Meter {
  heldBytes = 0;
  changedAt = 0;
  waitsForMemory = false;
  isOpen = true;
  private workBytes = 0;
  private unfinishedWork: { readonly bytes: number } | undefined;

  constructor(
    private readonly request: MeteredRequest,
    private readonly deps: MeterDeps,
    private onEnd: (() => void) | undefined,
  ) {}

  get isMemoryLow(): boolean {
    return this.deps.budget.isHalfFull;
  }

  get isContended(): boolean {
    return this.deps.budget.isContendedFor(this) || !this.deps.waitQueue.isEmpty;
  }

  get waitsForCaller(): boolean {
    const { hasUnsentResponses, isReceiving } = this.request;
    return this.isOpen && (hasUnsentResponses || (isReceiving && !this.waitsForMemory));
  }

  get isEvictable(): boolean {
    return this.waitsForCaller || (this.isOpen && this.workBytes > 0);
  }

  /** Waits until a response of this length would get no call evicted, and takes that room in `reservation`. */
  reserve(length: number, reservation: Reservation, signal: AbortSignal): Eventually<void> {
    if (length < LONG_RESPONSE_BYTES) return;
    const { budget, waitQueue } = this.deps;
    const bytes = COPIES * length;
    const admit = (): void => {
      this.waitsForMemory = false;
      reservation.set(bytes);
    };
    this.waitsForMemory = true;
    return waitQueue.wait({ canAdmit: () => budget.tryAdmit(this, bytes), admit }, signal);
  }

  hold(bytes: number): void {
    this.workBytes += bytes;
    this.countBuffers(bytes);
  }

  release(bytes: number): void {
    this.hold(-bytes);
  }

  /** For the transport's own buffers. A negative number releases them. */
  countBuffers(bytes: number): void {
    if (!this.isOpen || bytes === 0) return;
    if (bytes > 0) this.deps.budget.add(this, bytes);
    else this.free(-bytes);
  }

  /** If the call ends before this work does, it still counts as open, with these bytes and those it holds, until then. */
  keepUntil(work: Promise<unknown>, bytes: number): void {
    const unfinished = { bytes };
    const onDone = (): void => {
      if (this.unfinishedWork !== unfinished) return;
      this.unfinishedWork = undefined;
      if (!this.isOpen) this.close();
    };
    this.unfinishedWork = unfinished;
    work.then(onDone, onDone);
  }

  evict(): void {
    this.close();
    this.request.evict(
      "the calls in flight hold a tenth of the sidecar's memory limit; send less at once, and read the responses",
    );
  }

  close(): void {
    const wasOpen = this.isOpen;
    this.isOpen = false;
    this.waitsForMemory = false;
    if (this.unfinishedWork === undefined) {
      this.free(this.heldBytes);
      this.onEnd?.();
      this.onEnd = undefined;
    } else if (wasOpen) {
      this.free(this.heldBytes);
      // Most work stops at once. Work that is still running in the next turn of the event loop is counted again.
      setImmediate(() => this.unfinishedWork && this.deps.budget.add(this, this.unfinishedWork.bytes + this.workBytes));
    }
  }

  private free(bytes: number): void {
    this.deps.budget.subtract(this, bytes);
    this.deps.gcTuner.discarded(bytes);
  }
}
