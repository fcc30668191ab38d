import { subjectsOf } from "../../cache/change-log.js";
import type { Clock } from "../../runtime/clock.js";
import { type Problem, quoteRedis } from "../health.js";
import { ChangeListener } from "./change-listener.js";
import { type Keys, markOf } from "./keys.js";
import type { LostChangeDetector } from "./lost-change-detector.js";
import { MasterGuard } from "./master-guard.js";
import { RedisClient } from "./redis-client.js";
import { FULL, type RedisFailure } from "./redis-failure.js";
import { CHECK, HEARTBEAT, PUBLISH, WRITE_RECORD } from "./scripts.js";
import { Sentinels } from "./sentinels.js";
import { formatAddress, type RedisAddress, type SharedSettings } from "./settings.js";
import { encodeRecord, type SharedEntry, type SharedRecord, type Stamp } from "./shared-record.js";

type Argument = string | number | Buffer;
type LogReply = [epoch: string, position: number, epochAgeMs: number, pushRefusal: string, ...rest: number[]];

interface Scripts {
  publishChanges(...args: Argument[]): Promise<LogReply>;
  checkMarks(...args: Argument[]): Promise<LogReply>;
  heartbeat(...args: Argument[]): Promise<LogReply>;
  writeRecord(...args: Argument[]): Promise<number>;
}

export interface ConnectionDeps {
  readonly settings: SharedSettings;
  readonly keys: Keys;
  readonly clock: Clock;
  readonly lostChanges: LostChangeDetector;
}

/** For how long a refused read or write of a record counts as a problem. */
const REFUSAL_MS = 30_000;

/** Two connections to Redis, one for commands and one that waits for changes, and any to the sentinels. */
export class RedisConnection {
  readonly listener: ChangeListener;
  private readonly scripts: Scripts;
  private guard: MasterGuard | undefined;
  private isFull = false;
  private refusal: (Problem & { readonly at: number }) | undefined;

  private constructor(
    private readonly commands: RedisClient,
    private readonly listening: RedisClient,
    private readonly address: RedisAddress,
    private readonly sentinels: Sentinels | undefined,
    private readonly deps: ConnectionDeps,
  ) {
    const { driver } = commands;
    driver.defineCommand("publishChanges", { numberOfKeys: 3, lua: PUBLISH });
    driver.defineCommand("checkMarks", { numberOfKeys: 3, lua: CHECK });
    driver.defineCommand("heartbeat", { numberOfKeys: 3, lua: HEARTBEAT });
    driver.defineCommand("writeRecord", { numberOfKeys: 1, lua: WRITE_RECORD });
    this.scripts = driver as typeof driver & Scripts;
    this.listener = new ChangeListener(listening, commands, deps);
  }

  static async open(deps: ConnectionDeps): Promise<RedisConnection> {
    const { settings, keys, clock } = deps;
    const { sentinelMaster } = settings;
    const sentinels = sentinelMaster === undefined ? undefined : new Sentinels(sentinelMaster, settings, clock);
    let commands: RedisClient | undefined;
    let listening: RedisClient | undefined;
    try {
      await sentinels?.connect();
      const master = await sentinels?.master();
      const { host, port } = master ?? (settings.addresses[0] as RedisAddress);
      commands = await RedisClient.connect("server", { host, port }, settings, clock);
      listening = await RedisClient.connect("server", { host, port }, settings, clock);
      const connection = new RedisConnection(commands, listening, { host, port }, sentinels, deps);
      connection.guard = sentinels && master && new MasterGuard(sentinels, master, commands, keys);
      await connection.watchMaster();
      return connection;
    } catch (error) {
      for (const opened of [commands, listening, sentinels]) opened?.close();
      throw error;
    }
  }

  /** The other end, in words for an operator. */
  get description(): string {
    const { usesTls, isCluster, sentinelMaster, database } = this.deps.settings;
    const url = `${usesTls ? "rediss" : "redis"}://${formatAddress(this.address)}${database === 0 ? "" : `/${database}`}`;
    if (isCluster) return `the cluster of ${url}`;
    return sentinelMaster === undefined ? url : `${url}, the master "${sentinelMaster}"`;
  }

  /** What is wrong although changes spread. */
  get problem(): Problem | undefined {
    const { refusal } = this;
    if (this.isFull) return FULL;
    if (refusal === undefined || this.deps.clock.now() > refusal.at + REFUSAL_MS) return this.guard?.problem;
    return { cause: refusal.cause, advice: refusal.advice };
  }

  close(cause?: RedisFailure): void {
    this.commands.close(cause);
    this.listening.close(cause);
    this.sentinels?.close();
  }

  /** Call it regularly. With Sentinel, it closes the connection and rejects once the server is no longer the master. */
  async watchMaster(): Promise<void> {
    await this.guard?.heartbeat().catch((failure: RedisFailure) => this.abandon(failure));
  }

  /** Each change is a notice and its two marks. Returns the stamp of the last. */
  async publish(changes: readonly (readonly [string, string, string])[]): Promise<Stamp> {
    const { settings, clock, lostChanges } = this.deps;
    const [stamp] = await this.runOnLog("publishChanges", [settings.maxChanges, settings.maxMarks, ...changes.flat()]);
    // Asked after the write: if the server is the master even now, any later master's epoch begins after the change.
    await this.guard?.confirm().catch((failure: RedisFailure) => this.abandon(failure));
    lostChanges.acknowledged(stamp, clock.now());
    return stamp;
  }

  /** The newest stamp. Rejects if Redis would refuse a change, since a silent log then proves nothing. */
  async heartbeat(): Promise<Stamp> {
    await this.listener.beforeHeartbeat();
    const [stamp, [isFull, mustReadStream]] = await this.runOnLog("heartbeat", []);
    await this.listener.afterHeartbeat(stamp.epoch, mustReadStream === 1);
    // Whatever was refused for lack of memory would be taken now.
    if (this.isFull && isFull === 0) this.refusal = undefined;
    this.isFull = isFull === 1;
    return stamp;
  }

  /** The newest stamp, and for each entry the position of the last change that may have touched it. */
  async check(entries: readonly SharedEntry[]): Promise<Stamp & { readonly touchedAt: number[] }> {
    const marks = entries.map(({ key, ref }) => subjectsOf(key, ref).map(markOf).join(" "));
    const [stamp, touchedAt] = await this.noteRefusal(this.runOnLog("checkMarks", marks));
    return { ...stamp, touchedAt };
  }

  /** At most the first `bytes` of a key's value, and no bytes if there is none. */
  read(key: string, bytes: number): Promise<Buffer> {
    const { commands } = this;
    return this.noteRefusal(commands.answerTo(commands.driver.getrangeBuffer(key, 0, bytes - 1)));
  }

  async write(record: SharedRecord, touchedAt: number): Promise<void> {
    const { commands } = this;
    const { settings, keys, clock } = this.deps;
    const lifeMs = Math.floor(Math.min(settings.ttlMs, record.expiresAt - clock.now()));
    if (lifeMs <= 0) return;
    const key = keys.ofDn(record.key);
    const written = this.scripts.writeRecord(key, encodeRecord(record), record.epoch, touchedAt, lifeMs);
    const pointed = record.ref?.entryId !== undefined && commands.driver.set(keys.ofId(record.ref), key, "PX", lifeMs);
    await this.noteRefusal(commands.answerTo(Promise.all([written, pointed])));
  }

  async delete(key: string): Promise<void> {
    await this.noteRefusal(this.commands.answerTo(this.commands.driver.unlink(key)));
  }

  private async runOnLog(script: Exclude<keyof Scripts, "writeRecord">, args: Argument[]): Promise<[Stamp, number[]]> {
    const { keys, clock, lostChanges } = this.deps;
    const askedAt = clock.now();
    const reply = this.scripts[script](...keys.log, this.listener.channel, ...args);
    const [epoch, position, ageMs, pushRefusal, ...rest] = await this.commands.answerTo(reply);
    if (pushRefusal !== "") this.listener.noteRefusal(quoteRedis(pushRefusal));
    // A negative age means that the server's clock is behind the log, so the epoch may be of any age.
    lostChanges.observe({ epoch, position, askedAt, epochBeganAt: ageMs < 0 ? -Infinity : askedAt - ageMs });
    return [{ epoch, position }, rest];
  }

  /** A refused record only costs a miss, so the callers ignore it, but an operator should hear of it. */
  private noteRefusal<Reply>(reply: Promise<Reply>): Promise<Reply> {
    return reply.catch((failure: RedisFailure) => {
      const { message, advice, isRefusal } = failure;
      if (isRefusal) this.refusal = { cause: `entries are not shared: ${message}`, advice, at: this.deps.clock.now() };
      throw failure;
    });
  }

  private abandon(failure: RedisFailure): never {
    this.close(failure);
    throw failure;
  }
}
