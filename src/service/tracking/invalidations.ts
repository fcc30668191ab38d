import type { Change } from "../../cache/record.js";
import type { Core } from "../core.js";
import type { Staleness } from "../staleness.js";
import { type TrackingKey, trackingKeys } from "./tracking.js";

/** What one client has not been told yet. */
export interface Invalidation {
  readonly keys: TrackingKey[];
  readonly all: boolean;
  /** There may be changes that it does not name yet. */
  readonly incomplete: boolean;
}

/** One client's place in the log. */
export interface Subscription {
  /** Undefined if there is nothing new. */
  take(): Invalidation | undefined;
  close(): void;
}

/** A client that falls further behind than this is told to drop everything. */
const LOG_LENGTH = 16_384;
/** How often the sources are looked at. The loss of one is no event of the cache. */
const POLL_MS = 100;

/**
 * Tells the clients that have a near cache what has changed. It does not know what each of them holds. All read the same
 * log, so neither its memory nor the cost of a change to it grows with their number.
 */
export class Invalidations {
  private log = new Int32Array(0);
  /** How many keys have ever been logged. */
  private position = 0;
  private readonly listeners = new Set<() => void>();
  private isWakeDue = false;
  private conditions: readonly unknown[] = [];
  private stopPolling: (() => void) | undefined;

  constructor(
    private readonly core: Pick<Core, "cache" | "upstream" | "clock">,
    private readonly staleness: Staleness,
  ) {
    const { cache, upstream } = core;
    cache.listeners.push((change) => this.hear(change));
    cache.onOutdated = (keyHash): void => this.add(trackingKeys.entry(keyHash));
    upstream?.results.whenOutdated((id) => {
      if (id === undefined) this.addAll();
      else if (this.subscriberCount > 0) this.add(trackingKeys.result(id));
    });
  }

  get subscriberCount(): number {
    return this.listeners.size;
  }

  /** Whoever reports changes is out of reach, or it is not yet known which results a reported change touches. */
  private get isIncomplete(): boolean {
    const { upstream } = this.core;
    return (
      this.staleness.isFleetUnreachable || upstream?.freshness.isFeedDown || upstream?.results.settled() !== undefined
    );
  }

  /** `onNews` runs soon after `take` may have something to give, and never in the step of a change. */
  subscribe(onNews: () => void): Subscription {
    if (this.subscriberCount === 0) this.start();
    this.listeners.add(onNews);
    let takenUntil = this.position;
    let wasIncomplete = false;
    return {
      take: (): Invalidation | undefined => {
        this.checkConditions();
        const incomplete = this.isIncomplete;
        const [from, count] = [takenUntil, this.position - takenUntil];
        if (count === 0 && incomplete === wasIncomplete) return undefined;
        takenUntil = this.position;
        wasIncomplete = incomplete;
        const all = count > LOG_LENGTH;
        const keys = Array.from({ length: all ? 0 : count }, (_, i) => this.log[(from + i) % LOG_LENGTH] as number);
        return { keys, all, incomplete };
      },
      close: (): void => {
        if (this.listeners.delete(onNews) && this.subscriberCount === 0) this.stopPolling?.();
      },
    };
  }

  private start(): void {
    this.log = new Int32Array(LOG_LENGTH);
    this.checkConditions();
    const poll = (): void => {
      this.stopPolling = this.core.clock.after(POLL_MS, poll);
      this.wake();
    };
    this.stopPolling = this.core.clock.after(POLL_MS, poll);
  }

  /** Single entries need no attention here, since the cache reports each one that leaves it. */
  private hear({ type, dn, isForWatchers }: Change): void {
    if (this.subscriberCount === 0 || isForWatchers) return;
    if (dn === undefined) this.addAll();
    else if (type === "subtree_cleared" || type === "reset") this.add(trackingKeys.subtree(dn.key));
  }

  /** Every answer depends on these: which levels there are, and whether the feed and Redis are there to report changes. */
  private checkConditions(): void {
    const { cache, upstream } = this.core;
    const conditions = [cache.levels.inService, upstream?.freshness.feed, this.staleness.isFleetUnreachable];
    if (conditions.some((condition, i) => condition !== this.conditions[i])) this.addAll();
    this.conditions = conditions;
  }

  private add(key: TrackingKey): void {
    if (this.subscriberCount === 0) return;
    this.log[this.position++ % LOG_LENGTH] = key;
    this.wakeSoon();
  }

  /** Leaves every client too far behind. */
  private addAll(): void {
    this.position += LOG_LENGTH + 1;
    this.wakeSoon();
  }

  private wakeSoon(): void {
    if (this.isWakeDue || this.subscriberCount === 0) return;
    this.isWakeDue = true;
    this.core.clock.after(0, () => this.wake());
  }

  private wake(): void {
    this.isWakeDue = false;
    for (const listener of this.listeners) listener();
  }
}
