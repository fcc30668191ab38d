import type { Clock } from "../../../runtime/clock.js";

const REFRESHES_PER_TICK = 20;
const MAX_CONCURRENT = 4;
/** An answer that finds no room is offered again when it is next used. */
const MAX_WAITING_BYTES = 8 * 2 ** 20;
const OVERHEAD_BYTES = 400;
const PAUSE_AFTER_FAILURE_MS = 1000;

/** Returns undefined if it has become needless by the time that it runs. */
type Refresh = () => Promise<unknown> | undefined;

/** Asks again in the background for answers that are in use and near `max_age`, so that no caller has to wait. */
export class RefreshQueue {
  readonly counts: Record<"ok" | "error", number> = { ok: 0, error: 0 };
  private readonly waiting = new Map<string, { readonly refresh: Refresh; readonly bytes: number }>();
  private waitingBytes = 0;
  private readonly running = new Set<string>();
  private allowance = 0;
  private pausedUntil = 0;

  constructor(private readonly clock: Clock) {}

  /** `heldBytes` is about the memory that `refresh` keeps alive. */
  offer(id: string, refresh: Refresh, heldBytes: number): void {
    const bytes = OVERHEAD_BYTES + heldBytes;
    if (this.waitingBytes + bytes > MAX_WAITING_BYTES || this.waiting.has(id) || this.running.has(id)) return;
    this.waiting.set(id, { refresh, bytes });
    this.waitingBytes += bytes;
  }

  /** Call it ten times a second. */
  tick(): void {
    this.allowance = REFRESHES_PER_TICK;
    this.startSome();
  }

  stop(): void {
    this.pausedUntil = Infinity;
  }

  private startSome(): void {
    for (const [id, { refresh, bytes }] of this.waiting) {
      if (this.allowance === 0 || this.running.size === MAX_CONCURRENT || this.clock.now() < this.pausedUntil) return;
      this.waiting.delete(id);
      this.waitingBytes -= bytes;
      const refreshing = refresh();
      if (refreshing !== undefined) void this.track(id, refreshing);
    }
  }

  private async track(id: string, refreshing: Promise<unknown>): Promise<void> {
    this.allowance--;
    this.running.add(id);
    try {
      await refreshing;
      this.counts.ok++;
    } catch {
      this.counts.error++;
      this.pausedUntil = Math.max(this.pausedUntil, this.clock.now() + PAUSE_AFTER_FAILURE_MS);
    }
    this.running.delete(id);
    this.startSome();
  }
}
