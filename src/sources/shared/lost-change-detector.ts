import type { Stamp } from "./shared-record.js";

/** The end of the change log, as one reply gave it. The times are on this sidecar's clock. */
export interface LogHead extends Stamp {
  readonly askedAt: number;
  /** The epoch began no earlier than this. */
  readonly epochBeganAt: number;
}

/**
 * Notices when Redis has lost a change that this sidecar acknowledged to its caller.
 *
 * A new epoch invalidates everything before it, so it makes up for any change that was lost until then. But a replaced
 * master can go on taking changes after the new epoch has begun elsewhere, and only their sender knows of those.
 */
export class LostChangeDetector {
  private last: (Stamp & { readonly at: number }) | undefined;

  constructor(private readonly onLoss: () => void) {}

  acknowledged({ epoch, position }: Stamp, at: number): void {
    this.last = { epoch, position, at };
  }

  observe(head: LogHead): void {
    const { last } = this;
    if (last === undefined) return;
    if (head.epoch === last.epoch) {
      // The log goes back within an epoch if a master fails over and back before any sidecar reaches the other server.
      if (head.position >= last.position || head.askedAt < last.at) return;
      this.onLoss();
    } else if (last.at >= head.epochBeganAt) {
      this.onLoss();
    }
    this.last = undefined;
  }
}
