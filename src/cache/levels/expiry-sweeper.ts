import { andThen } from "../../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import type { SlotIndex } from "../index/slot-index.js";
import type { Levels } from "./levels.js";

/** Reads check the expiry themselves, so the sweep may be late and take many entries at a time. */
const GRAIN_MS = 100;

/** Frees expired entries that nobody reads. */
export class ExpirySweeper {
  private dueAt = Infinity;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly index: SlotIndex,
    private readonly levels: Levels,
    private readonly clock: Clock,
    private readonly scheduler: SliceScheduler,
  ) {}

  /** Call this after an entry was given an expiry. */
  schedule(): void {
    const { expiry } = this.index;
    const dueAt = Math.ceil(expiry.deadlineOf(expiry.soonest) / GRAIN_MS) * GRAIN_MS;
    if (dueAt >= this.dueAt) return;
    this.cancel?.();
    this.dueAt = dueAt;
    this.cancel = this.clock.after(Math.max(1, dueAt - this.clock.now()), () => {
      this.dueAt = -Infinity;
      void andThen(this.scheduler.run(this.levels.throttled(this.sweep())), () => {
        this.dueAt = Infinity;
        this.schedule();
      });
    });
  }

  private *sweep(): Steps<void> {
    const { expiry } = this.index;
    while (expiry.size > 0 && !this.index.isLive(expiry.soonest)) yield;
  }
}
