import { join } from "node:path";
import { Redis } from "ioredis";
import { expect, onTestFinished } from "vitest";
import { clientAt } from "./client.js";
import { scrape } from "./metrics.js";
import { freePort } from "./ports.js";
import { eventually, launch, range, startSidecar, tempDir, tempFile } from "./sidecar.js";

/** `settings` gives more lines of configuration for a port; `options` are for the test's own client. */
export async function startRedis({ settings = (_port) => [], args = [], options = {} } = {}) {
  const [port, directory] = [await freePort(), tempDir()];
  const lines = [
    "bind 127.0.0.1",
    `port ${port}`,
    'save ""',
    `dir ${directory}`,
    "repl-diskless-sync-delay 0",
    ...settings(port),
  ];
  const config = tempFile("redis.conf", lines.join("\n"));
  const client = new Redis({ port, host: "127.0.0.1", lazyConnect: true, retryStrategy: () => 50, ...options });
  client.on("error", () => {});
  onTestFinished(() => client.disconnect());
  const redis = {
    ...{ port, client, url: `redis://127.0.0.1:${port}`, directory },
    async start() {
      redis.process = launch("redis-server", [config, ...args]);
      await eventually(() => expect(redis.process.stdout).toMatch(/Ready to accept|\+monitor/));
    },
    kill: () => redis.process.stop("SIGKILL"),
  };
  await redis.start();
  return redis;
}

export async function startReplica(master) {
  const replica = await startRedis({ settings: () => [`replicaof 127.0.0.1 ${master.port}`] });
  await eventually(async () => expect(await replica.client.info("replication")).toContain("master_link_status:up"));
  await eventually(async () => expect(await master.client.info("replication")).toContain("state=online"));
  return replica;
}

/** A sentinel that watches `master` under the name "main", with more `lines` of configuration. */
export async function startSentinel(master, lines = [], options = {}) {
  const settings = () => [`sentinel monitor main 127.0.0.1 ${master.port} 1`, ...lines];
  const sentinel = await startRedis({ settings, args: ["--sentinel"], options });
  const ask = (question) => sentinel.client.call("SENTINEL", question, "main");
  return Object.assign(sentinel, {
    untilKnowsReplica: () => eventually(() => expect(sentinel.process.stdout).toContain("+slave")),
    /** It is refused until the sentinel has heard from a replica. */
    startFailover: () => eventually(() => ask("FAILOVER")),
    untilNames: ({ port }) =>
      eventually(async () => expect(await ask("GET-MASTER-ADDR-BY-NAME")).toEqual(["127.0.0.1", `${port}`])),
  });
}

/** A sidecar with this `shared` section. */
export async function joinFleet(shared, { config, ...options } = {}) {
  const sidecar = await startSidecar({ config: { shared, ...config }, ...options });
  const client = clientAt(sidecar.address);
  const metric = async (name) => (await scrape(sidecar))[name];
  return Object.assign(sidecar, {
    client,
    metric,
    isUp: (up = 1) => eventually(async () => expect(await metric("ditcache_shared_up")).toBe(up)),
    /** Whether it serves the entry without marking it stale. */
    vouchesFor: async (dn) => (await client.getEntry(dn))?.stale === false,
    /** Reads the entry until it has a copy of its own, since a late notice of the put drops the first. */
    hold: (dn) =>
      eventually(async () => {
        await client.getEntry(dn);
        expect(await client.containsEntry(dn)).toBe(true);
      }),
  });
}

/** Three masters, each with a replica. */
export async function startCluster() {
  const nodes = [];
  for (const _ of range(6)) {
    const bus = await freePort();
    const lines = [
      "cluster-enabled yes",
      `cluster-port ${bus}`,
      "cluster-node-timeout 1000",
      "cluster-replica-validity-factor 0",
    ];
    nodes.push(
      await startRedis({ settings: () => [...lines, `cluster-config-file ${join(tempDir(), "nodes.conf")}`] }),
    );
  }
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
  const create = launch("redis-cli", ["--cluster", "create", ...addresses, "--cluster-replicas", "1", "--cluster-yes"]);
  expect(await create.exited).toBe(0);
  await untilHealthy(nodes);
  return nodes;
}

export const untilHealthy = (nodes) =>
  eventually(async () => {
    for (const { client } of nodes) {
      expect(await client.cluster("INFO")).toContain("cluster_state:ok");
      expect(await client.info("replication")).toMatch(/master_link_status:up|state=online/);
      expect((await client.cluster("NODES")).match(/slave /g)).toHaveLength(3);
    }
  });
