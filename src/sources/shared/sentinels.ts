import type { Clock } from "../../runtime/clock.js";
import { RedisClient } from "./redis-client.js";
import { RedisFailure } from "./redis-failure.js";
import type { RedisAddress, SharedSettings } from "./settings.js";

/** The master, as one sentinel sees it. */
export interface NamedMaster extends RedisAddress {
  /** Sentinel's version of this fact, which each failover raises. It is 0 if the sentinel will not say. */
  readonly configEpoch: number;
}

interface Sentinel {
  readonly address: RedisAddress;
  client?: RedisClient | undefined;
  isConnecting?: boolean;
  failure?: RedisFailure | undefined;
}

/**
 * A connection to each listed sentinel, for asking which server is the master.
 *
 * ioredis's `failoverDetector` is not enough. It waits for `+switch-master`, which comes only after all replicas have
 * been reconfigured, is lost if the subscription is down, and needs rights that Redis's recommended ACL does not give.
 */
export class Sentinels {
  private readonly sentinels: Sentinel[];
  private isClosed = false;

  constructor(
    private readonly masterName: string,
    private readonly settings: SharedSettings,
    private readonly clock: Clock,
  ) {
    this.sentinels = settings.addresses.map((address) => ({ address }));
  }

  /** Connects to those that are not connected. It never rejects. */
  async connect(): Promise<void> {
    const missing = this.sentinels.filter(({ client, isConnecting }) => client === undefined && !isConnecting);
    await Promise.all(missing.map((sentinel) => this.connectTo(sentinel)));
  }

  /**
   * Asks all connected sentinels, and believes the one with the newest configuration, since the others hear of a
   * failover a little later. Rejects if none names a master.
   */
  async master(): Promise<NamedMaster> {
    const answers = await Promise.all(this.sentinels.map((sentinel) => this.ask(sentinel)));
    const [newest] = answers.filter((answer) => answer !== undefined).sort((a, b) => b.configEpoch - a.configEpoch);
    if (newest !== undefined) return newest;
    const failures = this.sentinels.map(({ failure }) => failure);
    throw failures.find((failure) => failure?.isRefusal) ?? failures[0];
  }

  close(): void {
    this.isClosed = true;
    for (const { client } of this.sentinels) client?.close();
  }

  private async connectTo(sentinel: Sentinel): Promise<void> {
    sentinel.isConnecting = true;
    try {
      const client = await RedisClient.connect("sentinel", sentinel.address, this.settings, this.clock);
      if (this.isClosed) client.close();
      sentinel.client = client;
    } catch (error) {
      sentinel.failure = error as RedisFailure;
    }
    sentinel.isConnecting = false;
  }

  /** A sentinel that fails is disconnected, so that it delays only one round of questions. */
  private async ask(sentinel: Sentinel): Promise<NamedMaster | undefined> {
    const { client } = sentinel;
    if (client === undefined) return undefined;
    try {
      return await this.masterAccordingTo(client);
    } catch (error) {
      client.close(error as RedisFailure);
      if (sentinel.client === client) sentinel.client = undefined;
      sentinel.failure = error as RedisFailure;
      return undefined;
    }
  }

  private async masterAccordingTo(client: RedisClient): Promise<NamedMaster> {
    // SENTINEL MASTER has an address too, but that stays the old one until the failover has ended.
    const [details, address] = (await client.answerTo(
      Promise.all([
        client.driver.call("SENTINEL", "MASTER", this.masterName).catch(() => []),
        client.driver.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", this.masterName),
      ]),
    )) as [string[], [string, string] | null];
    if (address === null) {
      throw new RedisFailure(
        `the sentinels know no master named "${this.masterName}"`,
        "set shared.sentinel_master to a name that SENTINEL MASTERS lists",
        true,
      );
    }
    const configEpoch = Number(details[details.lastIndexOf("config-epoch") + 1]) || 0;
    return { host: address[0], port: Number(address[1]), configEpoch };
  }
}
