import type { Clock } from "../clock.js";

/** Something that holds memory for a caller, such as a call in flight, and can be forced to release it. */
export interface MemoryHolder {
  heldBytes: number;
  /** When `heldBytes` last changed. It is kept up to date only while the holder is above `SMALL_BYTES`. */
  changedAt: number;
  /** Whether it is waiting for the caller to send the rest of a request, or to read a response. */
  readonly waitsForCaller: boolean;
  /** Whether it is queued for more memory. It releases nothing while it waits. */
  readonly waitsForMemory: boolean;
  /** Whether evicting it would free anything. */
  readonly isEvictable: boolean;
  /** Must release all the memory that it can, and leave `isEvictable` false. */
  evict(): void;
}

/** A holder of at most this size is never evicted. The limit on the number of calls bounds their total. */
const SMALL_BYTES = 16 * 1024;
const STALLED_MS = 1000;

/** Keeps the memory of calls in flight within a budget, by evicting stalled calls first and then large ones. */
export class RequestMemoryBudget {
  heldBytes = 0;
  evictions = 0;
  private largeBytes = 0;
  /** The holders above `SMALL_BYTES`, in order of `changedAt`, oldest first. */
  private readonly large = new Set<MemoryHolder>();

  constructor(
    readonly budgetBytes: number,
    private readonly clock: Clock,
  ) {}

  get isHalfFull(): boolean {
    return this.heldBytes > this.budgetBytes / 2;
  }

  /** Whether the others hold so much that growing this holder risks an eviction. */
  isContendedFor({ heldBytes }: MemoryHolder): boolean {
    return this.largeBytes - heldBytes > this.budgetBytes / 4;
  }

  /**
   * Evicts stalled holders to make room for `bytes`. Returns whether the holder should take them now, rather than wait
   * for other calls to finish.
   */
  tryAdmit(holder: MemoryHolder, bytes: number): boolean {
    this.evictStalled(this.budgetBytes - bytes);
    return this.largeBytes + bytes <= this.budgetBytes || !this.isWorthWaiting(holder);
  }

  /** It may evict any holder, this one included. */
  add(holder: MemoryHolder, bytes: number): void {
    this.change(holder, bytes);
    if (this.largeBytes > this.budgetBytes && holder.heldBytes > SMALL_BYTES) this.makeRoom();
  }

  subtract(holder: MemoryHolder, bytes: number): void {
    this.change(holder, -bytes);
  }

  /**
   * Waiting helps only if active holders have much memory to release. Other waiters are not counted, or they would wait
   * for each other.
   */
  private isWorthWaiting(holder: MemoryHolder): boolean {
    let activeBytes = 0;
    for (const other of this.large) {
      if (other !== holder && !other.waitsForMemory) activeBytes += other.heldBytes;
      if (activeBytes > this.budgetBytes / 4) return true;
    }
    return false;
  }

  private change(holder: MemoryHolder, bytes: number): void {
    if (holder.heldBytes > SMALL_BYTES) {
      this.large.delete(holder);
      this.largeBytes -= holder.heldBytes;
    }
    holder.heldBytes += bytes;
    this.heldBytes += bytes;
    if (holder.heldBytes <= SMALL_BYTES) return;
    holder.changedAt = this.clock.now();
    this.large.add(holder);
    this.largeBytes += holder.heldBytes;
  }

  private makeRoom(): void {
    this.evictStalled(this.budgetBytes);
    // The largest holder is evicted last, so that a message of any size can get through. The others share what it
    // leaves of the budget, but always get at least a quarter.
    while (this.largeBytes > this.budgetBytes) {
      const largest = this.largestOf(() => true);
      const restBytes = this.largeBytes - (largest?.heldBytes ?? 0);
      if (restBytes <= this.budgetBytes / 4) return;
      const next = this.largestOf((holder) => holder !== largest && holder.isEvictable);
      const victim = next ?? (restBytes > this.budgetBytes && largest?.isEvictable ? largest : undefined);
      if (victim === undefined) return;
      this.evict(victim);
    }
  }

  private evictStalled(downToBytes: number): void {
    const stalledBefore = this.clock.now() - STALLED_MS;
    for (const holder of this.large) {
      if (this.largeBytes <= downToBytes || holder.changedAt > stalledBefore) break;
      if (holder.waitsForCaller) this.evict(holder);
    }
  }

  private largestOf(counts: (holder: MemoryHolder) => boolean): MemoryHolder | undefined {
    let largest: MemoryHolder | undefined;
    for (const holder of this.large)
      if (holder.heldBytes > (largest?.heldBytes ?? 0) && counts(holder)) largest = holder;
    return largest;
  }

  private evict(holder: MemoryHolder): void {
    this.evictions++;
    holder.evict();
  }
}
