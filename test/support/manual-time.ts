import { SliceScheduler } from "../../src/runtime/async/slice-scheduler.js";

/** A clock that moves only when told to. */
export class ManualClock {
  private readonly timers = new Set<{ at: number; task: () => void }>();

  constructor(private time = 1_800_000_000_000) {}

  now() {
    return this.time;
  }

  after(delayMs: number, task: () => void) {
    const timer = { at: this.time + delayMs, task };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  advance(ms: number) {
    const end = this.time + ms;
    for (;;) {
      const [due] = [...this.timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (due === undefined) break;
      this.time = Math.max(this.time, due.at);
      this.timers.delete(due);
      due.task();
    }
    this.time = end;
  }
}

/** A scheduler that pauses after every step and resumes only when told to, so a test can act in between. */
export class ManualScheduler extends SliceScheduler {
  private readonly turns: (() => void)[];

  constructor() {
    const turns: (() => void)[] = [];
    super(
      () => () => true,
      (task) => turns.push(task),
    );
    this.turns = turns;
  }

  async turn() {
    await new Promise(setImmediate);
    for (const task of this.turns.splice(0)) task();
    await new Promise(setImmediate);
  }

  async until<T>(work: T | Promise<T>): Promise<T> {
    let isDone = false;
    const result = Promise.resolve(work).finally(() => (isDone = true));
    result.catch(() => {});
    while (!isDone) await this.turn();
    return result;
  }
}
