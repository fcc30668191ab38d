import { ROOT } from "../../cache/record.js";
import { Batcher } from "../../runtime/async/batcher.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Clock } from "../../runtime/clock.js";
import { Refusal } from "../../runtime/refusal.js";
import type { Keys } from "./keys.js";
import { encodeNotice, marksOf, type Notice } from "./notice.js";
import type { RedisConnection } from "./redis-connection.js";
import type { SharedSettings } from "./settings.js";
import type { SharedEntry } from "./shared-record.js";

export interface PublisherDeps {
  readonly settings: SharedSettings;
  readonly keys: Keys;
  readonly clock: Clock;
  /** Names this run of this sidecar. */
  readonly id: string;
  /** Throws while Redis is not connected. */
  readonly connection: () => RedisConnection;
}

interface Outgoing {
  readonly notice: Notice;
  readonly entry?: SharedEntry | undefined;
}

const BATCH_CHANGES = 500;
const BATCH_BYTES = 2 * 2 ** 20;
const MAX_OWED = 10_000;

/**
 * Publishes this sidecar's changes to the fleet, in order. A change that fails is "owed": it is kept, and sent again
 * once Redis is back.
 */
export class Publisher {
  readonly counts = { published: 0, failed: 0 };
  private readonly batcher: Batcher<Outgoing, undefined>;
  private owed = new Map<string, Notice>();
  private owesReset = false;
  /** Counts the times that something became owed. */
  private debts = 0;
  private last: Promise<unknown> | undefined;

  constructor(private readonly deps: PublisherDeps) {
    const limits = { items: BATCH_CHANGES, bytes: BATCH_BYTES, waitMs: deps.settings.timeoutMs };
    this.batcher = new Batcher((items) => this.send(deps.connection(), items), limits, deps.clock);
  }

  get owedCount(): number {
    return this.owesReset ? 1 : this.owed.size;
  }

  /** Rejects with UNAVAILABLE if the change may not have reached Redis. */
  publish(notice: Notice, entry?: SharedEntry): Promise<void> {
    const published = this.batcher.add({ notice, entry }, entry?.encoded.length).then(
      () => void this.counts.published++,
      (error: Error) => {
        this.counts.failed++;
        this.owe(notice);
        throw new Refusal(
          "unavailable",
          `the change holds here but did not reach Redis (${error.message}); send it again`,
        );
      },
    );
    // A full queue rejects at once, so after a failure `last` must still wait for the earlier changes in flight.
    const earlier = this.last;
    this.last = published.catch(() => earlier);
    return published;
  }

  /**
   * Waits for the changes in flight, then returns whether all changes have reached Redis. If not, Redis may still hold
   * the entries that they replaced.
   */
  async isCaughtUp(): Promise<boolean> {
    await this.last;
    return this.owedCount === 0;
  }

  room(): Eventually<void> {
    return this.batcher.room();
  }

  /** Resends the failed changes as invalidations only, because their entries may have been replaced since. */
  async sendOwed(connection: RedisConnection): Promise<void> {
    const { debts } = this;
    const notices: Notice[] = this.owesReset ? [{ type: "reset", dn: ROOT }] : [...this.owed.values()];
    for (let i = 0; i < notices.length; i += BATCH_CHANGES)
      await this.send(
        connection,
        notices.slice(i, i + BATCH_CHANGES).map((notice) => ({ notice })),
      );
    if (this.debts > debts) return;
    this.owed = new Map();
    this.owesReset = false;
  }

  /** Stands in for any changes that the fleet may have missed: it clears the whole namespace. */
  oweReset(): void {
    this.debts++;
    this.owesReset = true;
    this.owed.clear();
  }

  private owe(notice: Notice): void {
    this.debts++;
    if (this.owesReset || this.owed.size === MAX_OWED) this.oweReset();
    else this.owed.set(marksOf(notice).join(), notice);
  }

  /**
   * Publishing sets the marks, which already invalidate the old records. Writing or deleting the records afterwards
   * only saves a miss or frees memory, so failures there are ignored.
   */
  private async send(connection: RedisConnection, changes: readonly Outgoing[]): Promise<undefined[]> {
    const { id, keys } = this.deps;
    const last = await connection.publish(changes.map(({ notice }) => [encodeNotice(notice, id), ...marksOf(notice)]));
    await Promise.allSettled(
      changes.map(({ notice, entry }, i) => {
        const position = last.position - (changes.length - 1 - i);
        if (entry !== undefined) return connection.write({ ...entry, epoch: last.epoch, position }, position);
        return notice.type === "put" || notice.type === "removed"
          ? connection.delete(keys.ofDn(notice.dn.key))
          : undefined;
      }),
    );
    return changes.map(() => undefined);
  }
}
