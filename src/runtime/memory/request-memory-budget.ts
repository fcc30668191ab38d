import type { Clock } from "../clock.js";

/** Something that holds memory for a caller, and can be made to let go. */
export interface Holder {
  heldBytes: number;
  /** When that last changed. */
  movedAt: number;
  /** For a request to arrive, or a response to be read. */
  readonly waitsForCaller: boolean;
  /** It lets go of nothing until its turn to grow has come. */
  readonly waitsForRoom: boolean;
  /** Whether evicting it would free anything. */
  readonly isEvictable: boolean;
  /** It must then let go of all it can, and be evictable no more. */
  evict(): void;
}

/** A holder of no more than this is never evicted. The limit on their number bounds those. */
const SMALL_BYTES = 16 * 1024;
const STALLED_MS = 1000;

/** Keeps the memory of calls in flight within a budget. Those that have stalled go first, then the large. */
export class RequestMemoryBudget {
  heldBytes = 0;
  evictions = 0;
  private largeBytes = 0;
  /** Those above the small size, with the one that moved longest ago first. */
  private readonly large = new Set<Holder>();

  constructor(
    readonly budgetBytes: number,
    private readonly clock: Clock,
  ) {}

  get isHalfFull(): boolean {
    return this.heldBytes > this.budgetBytes / 2;
  }

  /** If so, the holder cannot grow without the risk that someone is evicted. */
  isContendedFor({ heldBytes }: Holder): boolean {
    return this.largeBytes - heldBytes > this.budgetBytes / 4;
  }

  /** Whether the holder should grow so much now, rather than wait for others to finish. It evicts stalled ones. */
  clearWayFor(holder: Holder, bytes: number): boolean {
    this.evictStalled(this.budgetBytes - bytes);
    return this.largeBytes + bytes <= this.budgetBytes || !this.isWorthWaiting(holder);
  }

  /** It may evict any holder, this one included. */
  add(holder: Holder, bytes: number): void {
    this.change(holder, bytes);
    if (this.largeBytes > this.budgetBytes && holder.heldBytes > SMALL_BYTES) this.makeRoom();
  }

  subtract(holder: Holder, bytes: number): void {
    this.change(holder, -bytes);
  }

  /** Not for what other waiters hold, or they would wait for each other. */
  private isWorthWaiting(holder: Holder): boolean {
    let activeBytes = 0;
    for (const other of this.large) {
      if (other !== holder && !other.waitsForRoom) activeBytes += other.heldBytes;
      if (activeBytes > this.budgetBytes / 4) return true;
    }
    return false;
  }

  private change(holder: Holder, bytes: number): void {
    if (holder.heldBytes > SMALL_BYTES) {
      this.large.delete(holder);
      this.largeBytes -= holder.heldBytes;
    }
    holder.heldBytes += bytes;
    this.heldBytes += bytes;
    if (holder.heldBytes <= SMALL_BYTES) return;
    holder.movedAt = this.clock.now();
    this.large.add(holder);
    this.largeBytes += holder.heldBytes;
  }

  private makeRoom(): void {
    this.evictStalled(this.budgetBytes);
    // The largest goes on, so that a message of any size has a way through. The rest share what it leaves, or a quarter.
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
      if (this.largeBytes <= downToBytes || holder.movedAt > stalledBefore) break;
      if (holder.waitsForCaller) this.evict(holder);
    }
  }

  private largestOf(counts: (holder: Holder) => boolean): Holder | undefined {
    let largest: Holder | undefined;
    for (const holder of this.large)
      if (holder.heldBytes > (largest?.heldBytes ?? 0) && counts(holder)) largest = holder;
    return largest;
  }

  private evict(holder: Holder): void {
    this.evictions++;
    holder.evict();
  }
}
