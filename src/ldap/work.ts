/** A computation that can take long, written as a generator that yields wherever its caller may pause it. */
export type Work<Result> = Generator<undefined, Result, unknown>;

/** Runs the work to its end without pausing. */
export function runToCompletion<Result>(work: Work<Result>): Result {
  for (let step = work.next(); ; step = work.next()) if (step.done) return step.value;
}

/** This many units take about a tenth of a millisecond. */
const UNITS_PER_STEP = 256;
const CHARACTERS_PER_UNIT = 64;

/** Tells a loop of many small operations when to yield. Yielding after each would cost more than the operations do. */
export class YieldCounter {
  private units = 0;

  /** Counts one operation on a text of this length, and returns whether it is time to yield. */
  shouldYieldAfter(length = 0): boolean {
    this.units += 1 + length / CHARACTERS_PER_UNIT;
    if (this.units < UNITS_PER_STEP) return false;
    this.units = 0;
    return true;
  }
}
