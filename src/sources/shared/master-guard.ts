import type { Problem } from "../health.js";
import type { Keys } from "./keys.js";
import type { RedisClient } from "./redis-client.js";
import { RedisFailure } from "./redis-failure.js";
import { FENCE } from "./scripts.js";
import type { NamedMaster, Sentinels } from "./sentinels.js";
import { formatAddress } from "./settings.js";

/** Long enough for every sidecar to notice, since each runs a script once a second or two. */
const FENCE_MS = 10_000;
/** A replica reports to its master every second. */
const MAX_REPLICA_LAG_S = 5;

/**
 * Checks that the server which the sentinels once named is still the master. After a failover, the old master goes on
 * taking writes for ten seconds or so, and then discards them.
 */
export class MasterGuard {
  /** Set while no sentinel answers. */
  problem: Problem | undefined;
  private mostReplicas = 0;

  constructor(
    private readonly sentinels: Sentinels,
    private readonly master: NamedMaster,
    private readonly client: RedisClient,
    private readonly keys: Keys,
  ) {}

  /** Call it regularly. It does what `confirm` does, and reconnects to lost sentinels in the background. */
  async heartbeat(): Promise<void> {
    void this.sentinels.connect();
    await this.hasAllReplicas();
    await this.confirm();
  }

  /** Rejects if the server may have been replaced before this call. */
  async confirm(): Promise<void> {
    const named = await this.sentinels.master().catch((failure: RedisFailure) => failure);
    if (named instanceof RedisFailure) return this.confirmWithoutSentinels(named);
    this.problem = undefined;
    if (formatAddress(named) === formatAddress(this.master)) return;
    // Without a newer configuration, the other address may be just another name for the same server.
    if (named.configEpoch > this.master.configEpoch) await this.fence();
    throw new RedisFailure(`the master has moved to ${formatAddress(named)}`, "wait for the sidecar to follow it");
  }

  /** A failover takes a replica away from the old master, so one that still has them all has not been replaced. */
  private async confirmWithoutSentinels(failure: RedisFailure): Promise<void> {
    this.problem = { cause: `no sentinel names the master (${failure.message})`, advice: failure.advice };
    if (!(await this.hasAllReplicas())) throw failure;
  }

  private async hasAllReplicas(): Promise<boolean> {
    const info = await this.client.answerTo(this.client.driver.info("replication"));
    if (!info.includes("role:master"))
      throw new RedisFailure(`${formatAddress(this.master)} is a replica`, "wait for the sentinels to elect a master");
    const lags = [...info.matchAll(/state=online,.*\blag=(\d+)/g)].map(([, lag]) => Number(lag));
    const replicas = lags.filter((lag) => lag <= MAX_REPLICA_LAG_S).length;
    this.mostReplicas = Math.max(this.mostReplicas, replicas);
    return replicas === this.mostReplicas;
  }

  /** Drives off the sidecars that have not heard of the failover, including releases that never ask again. */
  private async fence(): Promise<void> {
    // It fails if the old master is gone or already a replica, and then it takes no writes anyway.
    await this.client.answerTo(this.client.driver.eval(FENCE, 1, this.keys.state, FENCE_MS)).catch(() => {});
  }
}
