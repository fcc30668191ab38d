import { subjectsOf } from "../../cache/change-log.js";
import type { Clock } from "../../runtime/clock.js";
import { type Keys, markOf } from "./keys.js";
import { createClient, type RedisClient } from "./redis-client.js";
import { CHECK, PUBLISH, WRITE_RECORD } from "./scripts.js";
import type { SharedSettings } from "./settings.js";
import { encodeRecord, type SharedEntry, type SharedRecord, type Stamp } from "./shared-record.js";

type Argument = string | number | Buffer;

interface Scripts {
  publishChanges(...args: Argument[]): Promise<[string, number]>;
  checkMarks(...args: Argument[]): Promise<[string, number, ...number[]]>;
  writeRecord(...args: Argument[]): Promise<number>;
}

export interface Message extends Stamp {
  readonly notice: string;
}

const MESSAGES_AT_ONCE = 500;

/** Two connections to Redis: one for commands, and one that blocks waiting for changes. Every command has a timeout. */
export class RedisConnection {
  /** The last error that a client emitted. It explains more than the "Connection is closed" of a failed command. */
  private lastError: Error | undefined;

  private constructor(
    private readonly commands: RedisClient & Scripts,
    private readonly listener: RedisClient,
    private readonly settings: SharedSettings,
    private readonly keys: Keys,
    private readonly clock: Clock,
  ) {
    commands.defineCommand("publishChanges", { numberOfKeys: 3, lua: PUBLISH });
    commands.defineCommand("checkMarks", { numberOfKeys: 3, lua: CHECK });
    commands.defineCommand("writeRecord", { numberOfKeys: 1, lua: WRITE_RECORD });
    for (const client of [commands, listener]) {
      for (const event of ["error", "node error"]) client.on(event, (error: Error) => this.recordError(error));
    }
  }

  static async open(settings: SharedSettings, keys: Keys, clock: Clock): Promise<RedisConnection> {
    const [commands, listener] = [await createClient(settings), await createClient(settings)];
    const connection = new RedisConnection(commands as RedisClient & Scripts, listener, settings, keys, clock);
    try {
      await connection.withTimeout(
        Promise.all([commands.connect(), listener.connect()]),
        settings.timeoutMs * settings.addresses.length,
      );
      return connection;
    } catch (error) {
      connection.close();
      throw connection.lastError ?? error;
    }
  }

  close(): void {
    this.commands.disconnect();
    this.listener.disconnect();
  }

  /** Each change is a notice and its two marks. Returns the stamp of the last. */
  async publish(changes: readonly (readonly [string, string, string])[]): Promise<Stamp> {
    const { maxChanges, maxMarks } = this.settings;
    const sent = this.commands.publishChanges(...this.keys.log, maxChanges, maxMarks, ...changes.flat());
    const [epoch, position] = await this.withTimeout(sent);
    return { epoch, position };
  }

  /** The newest stamp, and for each entry the position of the last change that may have touched it. */
  async check(entries: readonly SharedEntry[]): Promise<Stamp & { readonly touchedAt: number[] }> {
    const marks = entries.map(({ key, ref }) => subjectsOf(key, ref).map(markOf).join(" "));
    const [epoch, position, ...touchedAt] = await this.withTimeout(
      this.commands.checkMarks(...this.keys.log, ...marks),
    );
    return { epoch, position, touchedAt };
  }

  /** The next messages in the change stream. If there are none yet, it waits up to `waitMs` for the first. */
  async messagesAfter(position: number, waitMs: number): Promise<Message[]> {
    const read = this.listener.xread(
      "COUNT",
      MESSAGES_AT_ONCE,
      "BLOCK",
      waitMs,
      "STREAMS",
      this.keys.changes,
      `${position}-0`,
    );
    const messages = (await this.withTimeout(read, waitMs))?.[0]?.[1] ?? [];
    return messages.map(([id, [, epoch = "", , notice = ""]]) => ({
      position: Number.parseInt(id, 10),
      epoch,
      notice,
    }));
  }

  /** At most the first `bytes` of a key's value, and no bytes if there is none. */
  read(key: string, bytes: number): Promise<Buffer> {
    return this.withTimeout(this.commands.getrangeBuffer(key, 0, bytes - 1));
  }

  async write(record: SharedRecord, touchedAt: number): Promise<void> {
    const { keys, commands } = this;
    const lifeMs = Math.floor(Math.min(this.settings.ttlMs, record.expiresAt - this.clock.now()));
    if (lifeMs <= 0) return;
    const key = keys.ofDn(record.key);
    const written = commands.writeRecord(key, encodeRecord(record), record.epoch, touchedAt, lifeMs);
    const pointed = record.ref?.entryId !== undefined && commands.set(keys.ofId(record.ref), key, "PX", lifeMs);
    await this.withTimeout(Promise.all([written, pointed]));
  }

  async delete(key: string): Promise<void> {
    await this.withTimeout(this.commands.unlink(key));
  }

  private recordError(error: Error): void {
    if (!/Connection is closed|Failed to refresh/.test(error.message)) this.lastError = error;
  }

  private withTimeout<Reply>(command: Promise<Reply>, extraMs = 0): Promise<Reply> {
    const limitMs = this.settings.timeoutMs + extraMs;
    return new Promise((resolve, reject) => {
      const cancel = this.clock.after(limitMs, () => reject(new Error(`no answer within ${limitMs} ms`)));
      command.then(resolve, reject).finally(cancel);
    });
  }
}
