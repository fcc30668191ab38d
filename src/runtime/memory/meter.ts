/** Counts the memory that work takes on a caller's behalf. Too much ends the call, and with it the work. */
export interface Meter {
  /** Work that can make do with less should. */
  readonly isMemoryLow: boolean;
  /** Others hold so much that growing may get someone evicted. */
  readonly isContended: boolean;
  hold(bytes: number): void;
  release(bytes: number): void;
}

/** For work that no caller waits for, and that has a bound of its own. */
export const UNMETERED: Meter = { isMemoryLow: false, isContended: false, hold(): void {}, release(): void {} };

/** One amount on a meter, for something whose size changes. */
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

/** Memory that several calls keep alive together. It counts once, for the one that has been there longest. */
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
