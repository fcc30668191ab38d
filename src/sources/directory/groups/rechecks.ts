import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";

/** A search for cached entries that a change has outdated. */
export interface Check {
  /** About how many DNs it keeps in memory. */
  readonly weight: number;
  /** A later check with the same ID takes its place. */
  readonly id?: string;
  /** Round 0 is at the event, and the others follow it. */
  run(round: number): Steps<void>;
}

export interface RecheckDeps {
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly timeoutMs: number;
  /** Runs when there were too many checks to keep. */
  readonly onOverflow: () => void;
}

const MAX_WEIGHT = 1_000_000;
const WEIGHT_PER_CHECK = 5;
const OVERFLOW_DELAY_MS = 500;

/**
 * Runs each check at once and a few times more, because a server may update the entries that depend on a change after it
 * has sent the event, and because an entry that was read before the event may reach the cache after it.
 */
export class Rechecks {
  private readonly waiting = new Map<string | Check, { readonly check: Check; readonly cancel: () => void }>();
  private weight = 0;
  private cancelOverflow: (() => void) | undefined;
  private readonly delaysMs: readonly number[];

  constructor(private readonly deps: RecheckDeps) {
    this.delaysMs = [50, 500, deps.timeoutMs];
  }

  *run(check: Check): Steps<void> {
    yield* check.run(0);
    this.forget(check.id ?? check);
    if (this.weight + WEIGHT_PER_CHECK + check.weight <= MAX_WEIGHT) return this.runLater(check, 1);
    this.cancelOverflow?.();
    this.cancelOverflow = this.deps.clock.after(OVERFLOW_DELAY_MS, this.deps.onOverflow);
  }

  stop(): void {
    this.cancelOverflow?.();
    for (const id of this.waiting.keys()) this.forget(id);
  }

  private runLater(check: Check, round: number): void {
    const delayMs = this.delaysMs[round - 1];
    if (delayMs === undefined) return;
    const id = check.id ?? check;
    const cancel = this.deps.clock.after(delayMs, () => {
      this.forget(id);
      this.runLater(check, round + 1);
      void this.deps.scheduler.run(check.run(round));
    });
    this.waiting.set(id, { check, cancel });
    this.weight += WEIGHT_PER_CHECK + check.weight;
  }

  private forget(id: string | Check): void {
    const waiting = this.waiting.get(id);
    if (waiting === undefined) return;
    waiting.cancel();
    this.waiting.delete(id);
    this.weight -= WEIGHT_PER_CHECK + waiting.check.weight;
  }
}
