/** The buckets' upper bounds in seconds. They range from a hit in memory to a directory request that times out. */
const DURATION_BOUNDS = [
  0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];

/** Counts durations, in seconds, by bucket. */
export class Histogram {
  readonly bounds: readonly number[] = DURATION_BOUNDS;
  /** One count for each upper bound, and a last one for durations above all bounds. */
  readonly counts: number[] = new Array(DURATION_BOUNDS.length + 1).fill(0);
  count = 0;
  sum = 0;

  /** `startedAt` is a reading of `performance.now()`. */
  recordSince(startedAt: number): void {
    this.record((performance.now() - startedAt) / 1000);
  }

  record(seconds: number): void {
    let bucket = 0;
    while (seconds > (this.bounds[bucket] ?? Infinity)) bucket++;
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.count++;
    this.sum += seconds;
  }
}

/** Estimates a quantile from a histogram's counts, as Prometheus does. Undefined if they are all zero. */
export function quantileOf(counts: readonly number[], share: number): number | undefined {
  let rank = share * counts.reduce((sum, count) => sum + count, 0);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const low = DURATION_BOUNDS[bucket - 1] ?? 0;
      return low + ((DURATION_BOUNDS[bucket] ?? low) - low) * (rank / count);
    }
    rank -= count;
  }
  return undefined;
}
