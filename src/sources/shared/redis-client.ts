import type { Cluster, Redis, RedisOptions } from "ioredis";
import type { Clock } from "../../runtime/clock.js";
import { readSecret } from "../../runtime/files/secret-file.js";
import { type Peer, RedisFailure, toFailure } from "./redis-failure.js";
import { tlsOptionsOf } from "./redis-tls.js";
import type { RedisAddress, SharedSettings } from "./settings.js";

type Driver = Redis | Cluster;

/** What ioredis says of a command or a connection that failed because of an earlier error. */
const VAGUE = /Connection is closed|Failed to refresh|Stream isn't writeable|None of startup nodes/;

/**
 * One connection to a server, a sentinel or a cluster. It never reconnects, so that each new one reads the password and
 * the TLS files again. Every command has a timeout, and every failure is a `RedisFailure`.
 */
export class RedisClient {
  /** The error that explains a vague one. */
  private cause: Error | undefined;

  private constructor(
    readonly driver: Driver,
    private readonly peer: Peer,
    private readonly settings: SharedSettings,
    private readonly clock: Clock,
  ) {
    for (const event of ["error", "node error"]) driver.on(event, (error: Error) => this.recordCause(error));
  }

  /** Connects to the server at `address`, or to the whole cluster if the settings name one. */
  static async connect(
    peer: Peer,
    address: RedisAddress,
    settings: SharedSettings,
    clock: Clock,
  ): Promise<RedisClient> {
    const client = new RedisClient(await createDriver(peer, address, settings), peer, settings, clock);
    try {
      const otherNodes = settings.isCluster ? settings.addresses.length - 1 : 0;
      await client.answerTo(client.driver.connect(), otherNodes * settings.timeoutMs);
      // With its `db` option, ioredis would stay in database 0 if the server refused the number.
      if (peer === "server" && settings.database !== 0) await client.select(settings.database);
      return client;
    } catch (error) {
      client.close();
      if (settings.isCluster && !(error as RedisFailure).isRefusal)
        await RedisClient.checkNode(address, settings, clock);
      throw error;
    }
  }

  /** ioredis does not say why it cannot join a cluster, so this asks one node directly and rejects with its trouble. */
  private static async checkNode(address: RedisAddress, settings: SharedSettings, clock: Clock): Promise<void> {
    const node = await RedisClient.connect("server", address, { ...settings, isCluster: false }, clock);
    const info = await node.answerTo(node.driver.cluster("INFO")).finally(() => node.close());
    if (!info.includes("cluster_state:ok"))
      throw toFailure(new Error("CLUSTERDOWN The cluster is down"), "server", settings);
  }

  answerTo<Reply>(command: Promise<Reply>, extraMs = 0): Promise<Reply> {
    const limitMs = this.settings.timeoutMs + extraMs;
    return new Promise((resolve, reject) => {
      const fail = (error: Error): void => reject(this.failureOf(error));
      const cancel = this.clock.after(limitMs, () => fail(new Error(`no answer within ${limitMs} ms`)));
      command.then(resolve, fail).finally(cancel);
    });
  }

  failureOf(error: Error): RedisFailure {
    return toFailure((VAGUE.test(error.message) && this.cause) || error, this.peer, this.settings);
  }

  /** The connection to the server that holds `key`, as far as this client knows. */
  async nodeOf(key: string): Promise<Redis> {
    const { driver } = this;
    if (!("slots" in driver)) return driver;
    const { Command } = await import("ioredis");
    const [master] = driver.slots[new Command("get", [key]).getSlot() as number] ?? [];
    const node = driver.nodes().find(({ options }) => `${options.host}:${options.port}` === master);
    if (node === undefined) throw this.failureOf(new Error("CLUSTERDOWN Hash slot not served"));
    return node;
  }

  /** Commands that are still waiting fail, with `cause` if it is given. */
  close(cause?: RedisFailure): void {
    this.cause = cause ?? this.cause;
    this.driver.disconnect();
  }

  private async select(database: number): Promise<void> {
    await this.answerTo(this.driver.select(database)).catch((failure: RedisFailure) => {
      if (!failure.isRefusal) throw failure;
      throw new RedisFailure(
        `Redis refuses database ${database}: ${failure.message}`,
        "end shared.url with a database number below Redis's `databases` setting, and allow the user to run SELECT",
      );
    });
  }

  private recordCause(error: Error): void {
    if (VAGUE.test(error.message)) return;
    // A server that refuses a certificate or a password then hangs up, which must not hide the refusal.
    if (this.cause === undefined || !/ECONNRESET|EPIPE/.test(error.message)) this.cause = error;
  }
}

async function createDriver(peer: Peer, address: RedisAddress, settings: SharedSettings): Promise<Driver> {
  // Imported lazily, so that a sidecar without a `shared` section does not load ioredis.
  const { Cluster, Redis } = await import("ioredis");
  const { isCluster, timeoutMs } = settings;
  const common = {
    ...credentialsOf(peer, settings),
    tls: tlsOptionsOf(settings, isCluster ? undefined : address.host),
    protocol: 2,
    connectTimeout: timeoutMs,
    disconnectTimeout: 0,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
  } satisfies RedisOptions;

  if (isCluster) {
    return new Cluster([...settings.addresses], {
      redisOptions: common,
      lazyConnect: true,
      clusterRetryStrategy: () => null,
      slotsRefreshTimeout: timeoutMs,
      maxRedirections: 4,
      // Left as a name, so that a certificate can be checked against it.
      dnsLookup: (host, found) => found(null, host),
    });
  }
  return new Redis({
    ...address,
    ...common,
    lazyConnect: true,
    enableOfflineQueue: false,
    retryStrategy: (): null => null,
    // The check would wait in silence for a server that is loading, and needs INFO, which a sentinel's user may lack.
    enableReadyCheck: false,
    enableAutoPipelining: peer === "server",
  });
}

function credentialsOf(peer: Peer, settings: SharedSettings): Pick<RedisOptions, "username" | "password"> {
  const [username, file, key] =
    peer === "server"
      ? [settings.username, settings.passwordFile, "password_file"]
      : [settings.sentinelUsername, settings.sentinelPasswordFile, "sentinel_password_file"];
  try {
    return { username, password: file && readSecret(file) };
  } catch (error) {
    throw new RedisFailure((error as Error).message, `make shared.${key} a readable file that holds the password`);
  }
}
