import type { Logger } from "pino";
import type { EntryCache } from "../../cache/entry-cache.js";
import { ROOT } from "../../cache/record.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { Clock } from "../../runtime/clock.js";
import { decodeNotice, type Notice } from "./notice.js";
import type { Message } from "./push-queue.js";
import type { RedisConnection } from "./redis-connection.js";
import type { Stamp } from "./shared-record.js";

export interface SubscriberDeps {
  readonly cache: EntryCache;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly log: Logger;
  readonly id: string;
}

/** Applies the other sidecars' changes here, in order, and notices when some are missing. */
export class Subscriber {
  readonly counts = { received: 0, resets: 0 };
  /** The stamp of the last change applied. */
  stamp: Stamp | undefined;
  isLive = false;
  /** The local entries reflect every change that was published up to this time. */
  heardAt: number;

  constructor(private readonly deps: SubscriberDeps) {
    this.heardAt = deps.clock.now();
  }

  /** Continues from the position that the previous run saved with the restored entries. */
  resume(stamp: Stamp, heardAt: number): void {
    this.stamp = stamp;
    this.heardAt = heardAt;
  }

  /** Applies all that the log holds now. */
  async catchUp(connection: RedisConnection): Promise<void> {
    const askedAt = this.deps.clock.now();
    const { epoch, position } = await connection.heartbeat();
    const head = { epoch, position };
    if (this.stamp?.epoch !== epoch || this.stamp.position > position) this.startAt(head, "Redis has a new history");
    while (this.stamp?.epoch === epoch && this.stamp.position < position) {
      if (!(await this.listen(connection, 0))) this.startAt(head, "the stream of changes is gone");
    }
    this.heardAt = askedAt;
  }

  /** Applies the next changes, once `catchUp` has set the stamp. Returns false if none came within `waitMs`. */
  async listen(connection: RedisConnection, waitMs: number): Promise<boolean> {
    const messages = await connection.listener.messagesAfter(this.stamp as Stamp, waitMs);
    const last = messages.at(-1);
    // If any message cannot be applied, one reset covers the rest of the batch too.
    if (last !== undefined && !messages.every((message) => this.receive(message)))
      this.startAt(last, "some changes are missing, or of a newer format");
    await this.deps.cache.levels.roomToWrite();
    return last !== undefined;
  }

  dropAll(cause: string): void {
    const { cache, clock, log } = this.deps;
    if (cache.entryCount > 0) log.warn({ cause }, "the local entries are dropped");
    this.counts.resets++;
    this.heardAt = clock.now();
    void cache.clear({ base: ROOT }, "reset");
  }

  private startAt({ epoch, position }: Stamp, cause: string): void {
    this.dropAll(this.stamp === undefined ? "they may have missed changes" : cause);
    this.stamp = { epoch, position };
  }

  /** Returns false if the message cannot be read, or does not directly follow the last one applied. */
  private receive({ epoch, position, notice: text }: Message): boolean {
    const notice = decodeNotice(text, this.deps.schema);
    if (notice === undefined || epoch !== this.stamp?.epoch || position !== this.stamp.position + 1) return false;
    if (notice.from !== this.deps.id) this.apply(notice);
    this.stamp = { epoch, position };
    return true;
  }

  private apply(notice: Notice): void {
    const { cache } = this.deps;
    this.counts.received++;
    if (notice.type === "backend_cleared") void cache.clear({ backendId: notice.backendId });
    else if (notice.type === "put" || notice.type === "removed") cache.remove(notice.dn, notice.type, notice.ref);
    else if (notice.type !== "mark") void cache.clear({ base: notice.dn }, notice.type);
  }
}
