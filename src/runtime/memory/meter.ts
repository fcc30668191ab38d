/** Counts the memory used for one call. A call that holds too much is ended, which also stops its work. */
export interface Meter {
  /** If true, work that can use less memory should do so. */
  readonly isMemoryLow: boolean;
  /** Other calls hold so much memory that taking more may cause a call to be ended. */
  readonly isContended: boolean;
  hold(bytes: number): void;
  release(bytes: number): void;
}

/** For work that no caller waits for, and that has a bound of its own. */
export const UNMETERED: Meter = { isMemoryLow: false, isContended: false, hold(): void {}, release(): void {} };

/** An adjustable amount of memory on a meter, for something whose size changes. */
export class Reservation {
  private bytes = 0;

  constructor(private readonly meter: Meter) {}

  set(bytes: number): void {
    const change = bytes - this.bytes;
    this.bytes = bytes;
    if (change > 0) this.meter.hold(change);
    else if (change < 0) this.meter.release(-change);
  }

  raiseTo(bytes: number): void {
    if (bytes > this.bytes) this.set(bytes);
  }
}

/** Memory that several calls share. It is charged only once, to the earliest of the calls that still use it. */
export class SharedReservation {
  private readonly meters: Meter[] = [];

  constructor(private readonly bytes: number) {}

  join(meter: Meter): void {
    if (this.meters.push(meter) === 1) meter.hold(this.bytes);
  }

  leave(meter: Meter): void {
    const index = this.meters.indexOf(meter);
    this.meters.splice(index, 1);
    if (index > 0) return;
    meter.release(this.bytes);
    this.meters[0]?.hold(this.bytes);
  }
}
