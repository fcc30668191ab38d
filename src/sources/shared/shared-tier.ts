import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Backends } from "../../cache/backends.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Schema } from "../../ldap/schema/schema.js";
import { BackOff } from "../../runtime/async/back-off.js";
import type { Clock } from "../../runtime/clock.js";
import { type Health, type Problem, type Warning, warningsOf } from "../health.js";
import { Keys } from "./keys.js";
import { LostChangeDetector } from "./lost-change-detector.js";
import { Publisher } from "./publisher.js";
import { RedisConnection } from "./redis-connection.js";
import { problemOf } from "./redis-failure.js";
import type { SharedSettings } from "./settings.js";
import { SharedEntries } from "./shared-entries.js";
import type { Stamp } from "./shared-record.js";
import { Subscriber } from "./subscriber.js";

export interface Dependencies {
  readonly cache: EntryCache;
  readonly backends: Backends;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly log: Logger;
}

/** What a persistent level keeps, as JSON, so that the next run can resume. */
interface Bookmark {
  readonly stamp: Stamp | undefined;
  readonly heardAt: number;
}

const HEARTBEAT_MS = 1000;
const TICK_MS = 100;

/**
 * Redis as the fleet's shared tier. Keeps the connection up, and drops the local entries if Redis stays out of reach
 * for longer than `stale_if_error`.
 */
export class SharedTier {
  readonly publisher: Publisher;
  readonly subscriber: Subscriber;
  readonly entries: SharedEntries;
  private readonly keys: Keys;
  private connection: RedisConnection | undefined;
  private readonly backOff = new BackOff();
  private readonly lostChanges = new LostChangeDetector(() => this.onLostChanges());
  /** Why the last connection, or attempt at one, ended. */
  private outage: Problem = { cause: "Redis has not answered yet", advice: "wait for the first attempt to end" };
  private lastWarning: string | undefined;
  private isChannelRefused = false;
  private isStopped = false;
  private cancelTick: (() => void) | undefined;

  constructor(
    private readonly settings: SharedSettings,
    private readonly deps: Dependencies,
  ) {
    this.keys = new Keys(settings.namespace);
    const parts = {
      ...deps,
      settings,
      keys: this.keys,
      id: randomBytes(8).toString("hex"),
      connection: () => this.liveConnection(),
    };
    this.publisher = new Publisher(parts);
    this.subscriber = new Subscriber(parts);
    this.entries = new SharedEntries({ ...parts, publisher: this.publisher, subscriber: this.subscriber });
  }

  /** Whether local hits must be marked `stale`. After a pause of the process, only the clock shows that they must. */
  get isDisconnected(): boolean {
    const { isLive, heardAt } = this.subscriber;
    return !isLive || this.deps.clock.now() > heardAt + HEARTBEAT_MS + this.settings.timeoutMs;
  }

  /** Whether the fleet's changes are pushed to this sidecar, so that it need not read the stream. */
  get isSubscribed(): boolean {
    return this.connection?.listener.isSubscribed ?? false;
  }

  health(): Health {
    const { connection } = this;
    if (connection === undefined) return { component: "redis", summary: "down", problem: this.outage };
    // A refused channel is no `problem`, because that would raise an alert although everything works.
    const { refusal } = connection.listener;
    const remark = refusal === undefined ? "" : `, without pub/sub (${refusal.advice})`;
    const summary = `connected to ${connection.description}${remark}`;
    return { component: "redis", summary, problem: connection.problem };
  }

  warnings(): Warning[] {
    return warningsOf("redis", [this.connection?.listener.refusal]);
  }

  /** Resolves after the first attempt to reach Redis and catch up, whatever came of it. */
  start(): Promise<void> {
    const bookmark: Bookmark | null = JSON.parse(this.deps.backends.bookmarkOf("shared") ?? "null");
    if (bookmark?.stamp === undefined) this.subscriber.dropAll("they may have missed changes");
    else this.subscriber.resume(bookmark.stamp, bookmark.heardAt);
    return new Promise<void>((resolve) => void this.stayConnected(resolve)).then(() => this.tick());
  }

  stop(): void {
    this.isStopped = true;
    this.cancelTick?.();
    this.connection?.close();
    this.saveBookmark();
  }

  private liveConnection(): RedisConnection {
    if (this.connection === undefined) throw new Error("there is no connection");
    return this.connection;
  }

  private async stayConnected(onOutcome: () => void): Promise<void> {
    const { settings, keys, lostChanges, deps } = this;
    while (!this.isStopped) {
      let connection: RedisConnection | undefined;
      try {
        connection = await RedisConnection.open({ settings, keys, lostChanges, clock: deps.clock });
        await this.follow(connection, onOutcome);
      } catch (error) {
        this.outage = problemOf(error as Error, settings);
        this.warnOnce(this.outage, "Redis is out of reach: hits are marked stale, and changes do not spread");
      }
      this.connection = undefined;
      this.subscriber.isLive = false;
      connection?.close();
      onOutcome();
      await sleep(this.backOff.nextMs(), undefined, { ref: false });
    }
  }

  private async follow(connection: RedisConnection, onLive: () => void): Promise<void> {
    const { publisher, subscriber, deps } = this;
    while (!this.isStopped) {
      // Catching up comes first, because it is what shows that Redis has lost changes, which are then owed.
      await subscriber.catchUp(connection);
      await publisher.sendOwed(connection);
      if (!subscriber.isLive) {
        // Proves that the stream may be read, before any hit counts as current.
        await subscriber.listen(connection, 0);
        deps.log.info("following the fleet's changes");
      }
      subscriber.isLive = true;
      this.connection = connection;
      this.backOff.reset();
      this.warnOnce(connection.problem, "Redis works only in part");
      this.reportChannel(connection.listener.refusal);
      onLive();
      await Promise.all([this.listenUntilHeartbeat(connection), connection.watchMaster()]);
    }
  }

  private async listenUntilHeartbeat(connection: RedisConnection): Promise<void> {
    const { clock } = this.deps;
    const endsAt = clock.now() + HEARTBEAT_MS;
    for (let leftMs = HEARTBEAT_MS; leftMs > 0; leftMs = Math.ceil(endsAt - clock.now())) {
      await this.subscriber.listen(connection, leftMs);
      if (connection.listener.needsHeartbeat) return;
    }
  }

  private reportChannel(refusal: Problem | undefined): void {
    if (refusal !== undefined && !this.isChannelRefused)
      this.deps.log.warn(refusal, "changes spread without pub/sub, which costs Redis more");
    this.isChannelRefused = refusal !== undefined;
  }

  /** A cause's words can differ from one attempt to the next, so a problem counts as new only if its advice is. */
  private warnOnce(problem: Problem | undefined, message: string): void {
    const warning = problem && message + problem.advice;
    if (problem !== undefined && warning !== this.lastWarning && !this.isStopped) this.deps.log.warn(problem, message);
    this.lastWarning = warning;
  }

  private onLostChanges(): void {
    this.deps.log.warn("Redis lost changes that it had acknowledged, so the whole namespace will be cleared");
    this.publisher.oweReset();
    // A sidecar does not apply its own notices.
    this.subscriber.dropAll("Redis lost changes");
  }

  private tick(): void {
    const { subscriber, settings, deps } = this;
    if (this.isStopped) return;
    if (!subscriber.isLive && deps.clock.now() > subscriber.heardAt + settings.staleIfErrorMs)
      subscriber.dropAll("Redis has been out of reach for stale_if_error");
    this.saveBookmark();
    this.cancelTick = deps.clock.after(TICK_MS, () => this.tick());
  }

  /**
   * While some changes have not reached Redis, no stamp is saved. The next run could not send those changes, so it has
   * to drop the restored entries.
   */
  private saveBookmark(): void {
    const { stamp, heardAt } = this.subscriber;
    const bookmark: Bookmark = { stamp: this.publisher.owedCount > 0 ? undefined : stamp, heardAt };
    this.deps.backends.setBookmark("shared", JSON.stringify(bookmark));
  }
}
