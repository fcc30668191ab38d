/** Work that can be long. It yields wherever its caller may pause. */
export type Work<Result> = Generator<undefined, Result, unknown>;

/** For a caller that cannot pause. */
export function toEnd<Result>(work: Work<Result>): Result {
  for (let step = work.next(); ; step = work.next()) if (step.done) return step.value;
}

/** About a tenth of a millisecond's. */
const UNITS_PER_STEP = 256;
const CHARACTERS_PER_UNIT = 64;

/** Says when a loop of many small things should yield, since yielding after each would cost more than they do. */
export class Effort {
  private units = 0;

  /** Counts one thing done, on a text of this length. */
  isDueAfter(length = 0): boolean {
    this.units += 1 + length / CHARACTERS_PER_UNIT;
    if (this.units < UNITS_PER_STEP) return false;
    this.units = 0;
    return true;
  }
}
