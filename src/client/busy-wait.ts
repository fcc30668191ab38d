const VIGIL_MS = 0.2;
const MAX_SKIPS = 1024;

/**
 * Keeps the event loop turning for a moment after a request, since waking a sleeping process takes
 * about as long as the sidecar's whole answer. Other work goes on meanwhile. Each busyWait that ends
 * without an answer doubles the number of requests that get none.
 */
export class BusyWait {
  private endsAt = 0;
  private isAnswered = true;
  private isTurning = false;
  private skips = 0;
  private nextSkips = 1;

  constructor(
    private readonly now: () => number = (): number => performance.now(),
    private readonly nextTurn: (task: () => void) => void = setImmediate,
  ) {}

  sent(): void {
    if (this.skips > 0) return void this.skips--;
    this.isAnswered = false;
    this.endsAt = this.now() + VIGIL_MS;
    if (!this.isTurning) this.nextTurn(this.turn);
    this.isTurning = true;
  }

  answered(): void {
    if (this.isTurning) this.nextSkips = 1;
    this.isAnswered = true;
  }

  private readonly turn = (): void => {
    this.isTurning = !this.isAnswered && this.now() < this.endsAt;
    if (this.isTurning) {
      this.nextTurn(this.turn);
    } else if (!this.isAnswered) {
      this.skips = this.nextSkips;
      this.nextSkips = Math.min(2 * this.nextSkips, MAX_SKIPS);
    }
  };
}
