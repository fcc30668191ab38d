import type { Eventually } from "./eventually.js";

/** Long work, written as a generator that yields wherever it may be paused, and waits through `waitFor`. */
export type Steps<Result> = Generator<Promise<unknown> | undefined, Result, unknown>;

/** Called after each step of work. Returns true once the time slice is used up. */
export type Slice = () => boolean;

/** The call that the work is done for. `signal` is read only if the work pauses, so it can be created lazily. */
export interface Owner {
  readonly signal: AbortSignal;
}

const SLICE_MS = 4;
/**
 * The paused jobs divide this time among them. With many jobs the slices get shorter, so that a short job does not wait
 * long for its second slice.
 */
const ROUND_MS = 16;
const SHORTEST_SLICE_MS = 0.25;
const JOBS_PER_TURN = 32;

function timedSlice(lengthMs: number): Slice {
  const endsAt = performance.now() + lengthMs;
  return () => performance.now() >= endsAt;
}

/** `yield* waitFor(x)` is the `await x` of a `Steps` generator. It does not pause if `x` is not a promise. */
export function* waitFor<T>(answer: Eventually<T>): Steps<T> {
  return answer instanceof Promise ? ((yield answer) as T) : answer;
}

/**
 * Runs long work in slices. The paused jobs share about one slice's time in each turn of the event
 * loop, so a hundred jobs delay a new call no longer than one does.
 */
export class SliceScheduler {
  /** In the order in which they will resume. */
  private readonly paused = new Set<() => void>();
  /**
   * The number of scheduled tasks. Each resumes at most one job, so that the promise callbacks of one slice have all
   * run before the next slice begins.
   */
  private tasksDue = 0;
  private tasksLeftInTurn = 0;
  private isTurnSpent: Slice = () => true;

  constructor(
    private readonly beginSlice: (lengthMs: number) => Slice = timedSlice,
    private readonly nextTurn: (task: () => void) => void = setImmediate,
  ) {}

  /**
   * Starts at once, and needs no promise if the work ends within its first slice.
   * Once the owner's signal is aborted, its reason is thrown into the work where that has paused.
   */
  run<Result>(steps: Steps<Result>, owner?: Owner): Eventually<Result> {
    const step = this.runSlice(steps, () => steps.next());
    return step.done ? step.value : this.finish(steps, step.value, owner?.signal);
  }

  private async finish<Result>(steps: Steps<Result>, firstWait: unknown, signal?: AbortSignal): Promise<Result> {
    for (let wait = firstWait; ; ) {
      const [outcome] = await Promise.allSettled([wait]);
      if (!signal?.aborted) await this.pause(signal);
      const step = this.runSlice(steps, () => {
        if (signal?.aborted) return steps.throw(signal.reason);
        return outcome.status === "fulfilled" ? steps.next(outcome.value) : steps.throw(outcome.reason);
      });
      if (step.done) return step.value;
      wait = step.value;
    }
  }

  private runSlice<Result>(steps: Steps<Result>, resume: () => Step<Result>): Step<Result> {
    const isSpent = this.beginSlice(Math.min(SLICE_MS, Math.max(SHORTEST_SLICE_MS, ROUND_MS / this.paused.size)));
    let step = resume();
    while (!step.done && step.value === undefined && !isSpent()) step = steps.next();
    return step;
  }

  /** An aborted job resumes at once, ahead of the queue, because other calls may need its memory. */
  private pause(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve) => {
      const resume = (): void => {
        this.paused.delete(resume);
        signal?.removeEventListener("abort", resume);
        resolve();
      };
      this.paused.add(resume);
      signal?.addEventListener("abort", resume);
      this.addTasks();
    });
  }

  private addTasks(): void {
    for (; this.tasksDue < Math.min(this.paused.size, JOBS_PER_TURN); this.tasksDue++) this.nextTurn(this.resumeOne);
  }

  private readonly resumeOne = (): void => {
    const beginsTurn = this.tasksLeftInTurn === 0;
    if (beginsTurn) {
      this.tasksLeftInTurn = this.tasksDue;
      this.isTurnSpent = this.beginSlice(SLICE_MS);
    }
    this.tasksLeftInTurn--;
    this.tasksDue--;
    const [resume] = this.paused;
    if (beginsTurn || !this.isTurnSpent()) resume?.();
    this.addTasks();
  };
}

type Step<Result> = IteratorResult<Promise<unknown> | undefined, Result>;
