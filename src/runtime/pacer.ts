import type { Eventually } from "./eventually.js";

/** Long work, written as a generator that yields wherever it may be paused, and waits through `waitFor`. */
export type Steps<Result> = Generator<Promise<unknown> | undefined, Result, unknown>;

/** Called after each step of work; true once it is time to let others run. */
export type Slice = () => boolean;

const SLICE_MS = 4;

function timedSlice(): Slice {
  const endsAt = performance.now() + SLICE_MS;
  return () => performance.now() >= endsAt;
}

/** `yield* waitFor(x)` is to steps what `await x` is to an async function, but free if `x` is ready. */
export function* waitFor<T>(answer: Eventually<T>): Steps<T> {
  return answer instanceof Promise ? ((yield answer) as T) : answer;
}

/**
 * Runs long work in slices. One paused job resumes in each turn of the event loop, so a hundred
 * jobs delay a new call no longer than one does.
 */
export class Pacer {
  private readonly paused: (() => void)[] = [];

  constructor(
    private readonly beginSlice: () => Slice = timedSlice,
    private readonly nextTurn: (task: () => void) => void = setImmediate,
  ) {}

  /**
   * Starts at once, and needs no promise if the work ends within its first slice.
   * Once `signal` is aborted, its reason is thrown into the work where that next resumes.
   */
  run<Result>(steps: Steps<Result>, signal?: AbortSignal): Eventually<Result> {
    const step = this.runSlice(steps, () => steps.next());
    return step.done ? step.value : this.finish(steps, step.value, signal);
  }

  private async finish<Result>(steps: Steps<Result>, firstWait: unknown, signal?: AbortSignal): Promise<Result> {
    for (let wait = firstWait; ; ) {
      const [outcome] = await Promise.allSettled([wait]);
      await this.pause();
      const step = this.runSlice(steps, () => {
        if (signal?.aborted) return steps.throw(signal.reason);
        return outcome.status === "fulfilled" ? steps.next(outcome.value) : steps.throw(outcome.reason);
      });
      if (step.done) return step.value;
      wait = step.value;
    }
  }

  private runSlice<Result>(steps: Steps<Result>, resume: () => Step<Result>): Step<Result> {
    const isSpent = this.beginSlice();
    let step = resume();
    while (!step.done && step.value === undefined && !isSpent()) step = steps.next();
    return step;
  }

  private pause(): Promise<void> {
    return new Promise((resume) => {
      if (this.paused.push(resume) === 1) this.nextTurn(this.resumeOne);
    });
  }

  private readonly resumeOne = (): void => {
    this.paused.shift()?.();
    if (this.paused.length > 0) this.nextTurn(this.resumeOne);
  };
}

type Step<Result> = IteratorResult<Promise<unknown> | undefined, Result>;
