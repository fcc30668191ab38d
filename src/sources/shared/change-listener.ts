import type { Redis } from "ioredis";
import type { Clock } from "../../runtime/clock.js";
import type { Problem } from "../health.js";
import type { Keys } from "./keys.js";
import { MESSAGES_AT_ONCE, type Message, PushQueue } from "./push-queue.js";
import type { RedisClient } from "./redis-client.js";
import { CHANNEL_ADVICE, type RedisFailure } from "./redis-failure.js";
import type { SharedSettings } from "./settings.js";
import type { Stamp } from "./shared-record.js";

export interface ListenerDeps {
  readonly settings: SharedSettings;
  readonly keys: Keys;
  readonly clock: Clock;
}

/** How long after a refusal the channel is tried again. Each refusal is counted in Redis's ACL log. */
const RETRY_MS = 60_000;
/** How often a subscription is tested. This can be rare, since each heartbeat finds the changes that were not pushed. */
const PING_MS = 10_000;

/**
 * Waits for the fleet's changes on a connection of its own. It subscribes to the channel while every sidecar pushes
 * its changes there, and otherwise blocks on the stream, which costs Redis several times as much for each change.
 */
export class ChangeListener {
  /** Why this sidecar may not use the channel. */
  refusal: Problem | undefined;
  private retryAt = -Infinity;
  private pingAt = -Infinity;
  private subscription: { readonly node: Redis; readonly pushes: PushQueue } | undefined;
  /** What the last heartbeat said. */
  private last: { readonly epoch: string; readonly mustReadStream: boolean } | undefined;
  private wake: (() => void) | undefined;
  private readonly channelName: string;

  constructor(
    private readonly client: RedisClient,
    /** Reads the stream across a gap, since a subscribed connection can do nothing else. */
    private readonly commands: RedisClient,
    private readonly deps: ListenerDeps,
  ) {
    this.channelName = deps.keys.channelIn(deps.settings.database);
  }

  /** Where the scripts push this sidecar's changes, or "" if they must not. */
  get channel(): string {
    return this.deps.settings.usesPubSub && this.refusal === undefined ? this.channelName : "";
  }

  get isSubscribed(): boolean {
    return this.subscription !== undefined;
  }

  get needsHeartbeat(): boolean {
    return this.subscription?.pushes.needsHeartbeat ?? false;
  }

  /** Subscribing comes first, so that each change is either known to the heartbeat or pushed. */
  async beforeHeartbeat(): Promise<void> {
    const { settings, clock } = this.deps;
    const isWanted = this.refusal === undefined ? !this.last?.mustReadStream : clock.now() >= this.retryAt;
    if (!settings.usesPubSub || !isWanted) return;
    await this.subscribe().catch((failure: RedisFailure) => {
      if (!failure.isRefusal) throw failure;
      this.noteRefusal(failure.message);
    });
    if (this.subscription !== undefined) this.subscription.pushes.needsHeartbeat = false;
  }

  async afterHeartbeat(epoch: string, mustReadStream: boolean): Promise<void> {
    // In a cluster, a new epoch can mean that the log has moved. Reading the stream leads the connection to its node.
    const mayHaveMoved = this.deps.settings.isCluster && epoch !== (this.last?.epoch ?? epoch);
    this.last = { epoch, mustReadStream };
    if (mustReadStream || mayHaveMoved) await this.unsubscribe();
  }

  noteRefusal(cause: string): void {
    this.refusal = { cause: `the channel is refused: ${cause}`, advice: CHANNEL_ADVICE };
    this.retryAt = this.deps.clock.now() + RETRY_MS;
  }

  /**
   * The next changes. If there are none yet, it waits up to `waitMs` for the first, or until a heartbeat is needed.
   * With a `waitMs` of 0, it returns none only if the stream has none.
   */
  async messagesAfter(stamp: Stamp, waitMs: number): Promise<Message[]> {
    if (this.subscription === undefined) return this.readStream(this.client, stamp, waitMs);
    const { node, pushes } = this.subscription;
    if (waitMs > 0 && !pushes.hasMore && !pushes.needsHeartbeat && node.status === "ready") await this.sleep(waitMs);
    if (node.status !== "ready") throw this.client.failureOf(new Error("Connection is closed."));
    const pushed = pushes.take(stamp);
    if (pushed.length > 0 || (waitMs > 0 && !pushes.hasMore)) return pushed;

    const isGap = pushes.hasMore;
    const read = await this.readStream(this.commands, stamp, 0);
    if (isGap && read.length === 0) pushes.discard();
    return read;
  }

  private async subscribe(): Promise<void> {
    const { client, channelName } = this;
    const now = this.deps.clock.now();
    if (this.subscription !== undefined && now < this.pingAt) return;
    this.pingAt = now + PING_MS;
    if (this.subscription !== undefined) {
      // Subscribing again changes nothing. It shows that the connection is alive, and unlike PING needs no more rights.
      await client.answerTo(this.subscription.node.subscribe(channelName));
    } else {
      const node = await client.nodeOf(this.deps.keys.changes);
      // A subscriber must also be able to push, and to go back to the stream. Nobody listens to the probe's channel.
      await client.answerTo(node.publish(`${channelName}:probe`, ""));
      await client.answerTo(node.unsubscribe(channelName));
      await client.answerTo(node.subscribe(channelName));
      // Whatever was pushed before this line is in the log by the time of the heartbeat that follows.
      node.on("message", this.onMessage).on("end", this.onEnd);
      this.subscription = { node, pushes: new PushQueue() };
      this.refusal = undefined;
    }
  }

  private async unsubscribe(): Promise<void> {
    const node = this.subscription?.node;
    if (node === undefined) return;
    this.subscription = undefined;
    node.off("message", this.onMessage).off("end", this.onEnd);
    await this.client.answerTo(node.unsubscribe(this.channelName));
  }

  private readonly onMessage = (_channel: string, text: string): void => {
    this.subscription?.pushes.add(text);
    this.wake?.();
  };

  private readonly onEnd = (): void => this.wake?.();

  private sleep(waitMs: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.deps.clock.after(waitMs, resolve);
      this.wake = (): void => {
        cancel();
        resolve();
      };
    });
  }

  private async readStream(client: RedisClient, { position }: Stamp, waitMs: number): Promise<Message[]> {
    const from = ["STREAMS", this.deps.keys.changes, `${position}-0`] as const;
    const read =
      waitMs === 0
        ? client.driver.xread("COUNT", MESSAGES_AT_ONCE, ...from)
        : client.driver.xread("COUNT", MESSAGES_AT_ONCE, "BLOCK", waitMs, ...from);
    const messages = (await client.answerTo(read, waitMs))?.[0]?.[1] ?? [];
    return messages.map(([id, [, epoch = "", , notice = ""]]) => ({
      position: Number.parseInt(id, 10),
      epoch,
      notice,
    }));
  }
}
