/** Exponential back-off, with jitter so that many sidecars do not all retry at the same moment. */
export class BackOff {
  private failures = 0;

  constructor(
    private readonly firstMs: number = 50,
    private readonly longestMs: number = 2000,
  ) {}

  nextMs(): number {
    return Math.min(this.longestMs, this.firstMs * 2 ** this.failures++) * (0.5 + Math.random() / 2);
  }

  reset(): void {
    this.failures = 0;
  }
}
