const SPIN_MS = 0.2;
const MAX_SKIPS = 1024;

/**
 * Keeps the event loop spinning for a moment after a request is sent, because waking a sleeping process takes about as
 * long as the sidecar needs to answer. Other callbacks still run meanwhile.
 *
 * When a spin ends without an answer, the next requests skip the spin. The number that skip it doubles with each such
 * failure, and is reset by an answer that arrives in time.
 */
export class BusyWait {
  private endsAt = 0;
  private isAnswered = true;
  private isSpinning = false;
  private skips = 0;
  private nextSkips = 1;

  constructor(
    private readonly now: () => number = (): number => performance.now(),
    private readonly nextTurn: (task: () => void) => void = setImmediate,
  ) {}

  sent(): void {
    if (this.skips > 0) return void this.skips--;
    this.isAnswered = false;
    this.endsAt = this.now() + SPIN_MS;
    if (!this.isSpinning) this.nextTurn(this.spin);
    this.isSpinning = true;
  }

  answered(): void {
    if (this.isSpinning) this.nextSkips = 1;
    this.isAnswered = true;
  }

  private readonly spin = (): void => {
    this.isSpinning = !this.isAnswered && this.now() < this.endsAt;
    if (this.isSpinning) {
      this.nextTurn(this.spin);
    } else if (!this.isAnswered) {
      this.skips = this.nextSkips;
      this.nextSkips = Math.min(2 * this.nextSkips, MAX_SKIPS);
    }
  };
}
