// A replicated pair of slapds, Redis and three sidecars. Every link between them passes through a relay that can fail.
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "ldapts";
import { clientAt, startRelay } from "../../support/client.js";
import { ANY_LDAP_PORT, ldapUrlsOf } from "../../support/raw-ldap.js";
import { startRedis } from "../../support/redis.js";
import { startSidecar, tempDir } from "../../support/sidecar.js";
import { SUFFIX, startSlapd } from "../../support/slapd.js";
import { LDIF, SUBJECTS } from "./subjects.js";

export const TIMES = { heartbeatMs: 250, timeoutMs: 750, ttlMs: 3000, staleIfErrorMs: 3000, maxSilenceMs: 300 };
const OVERLAYS = ["overlay memberof"];
const PATIENCE_MS = 60_000;

const SETUPS = [
  { mode: "on_demand", prefers: "provider", level: { type: "disk", persistent: true } },
  { mode: "mirror", prefers: "replica", level: { compact: true } },
  { mode: "on_demand", prefers: "replica", level: { max_entries: 40 } },
];

/** Runs `work` on a new connection, since ldapts would silently reconnect as an anonymous client. */
async function asAdmin(server, work) {
  const client = new Client({ url: server.url, timeout: 5000, connectTimeout: 5000 });
  try {
    await client.bind(server.adminDn, server.password);
    return await work(client);
  } finally {
    await client.unbind().catch(() => {});
  }
}

/** Resolves with a test of whether the server showed, in every sign, that a subject's access is `grants`. */
async function readSigns(server) {
  const search = (admin) => admin.search(SUFFIX, { attributes: ["uid", "member", "memberOf", "shadowExpire"] });
  const found = await asAdmin(server, search).catch(() => undefined);
  const has = ({ dn, type, value }) =>
    [found.searchEntries.find((entry) => entry.dn === dn)?.[type]].flat().includes(value);
  return ({ signs }, grants) => found !== undefined && signs.every((sign) => (has(sign) === sign.means) === grants);
}

async function until(what: string, isDone: () => Promise<boolean>) {
  for (const giveUpAt = Date.now() + PATIENCE_MS; !(await isDone()); await sleep(10))
    if (Date.now() > giveUpAt) throw new Error(`the test's own servers failed: ${what}`);
}

async function startDirectory() {
  // A deletion leaves no entryCSN behind. If slapd is killed before it has saved its contextCSN, no replica gets it.
  const syncprovLines = ["syncprov-checkpoint 1 1"];
  const provider = await startSlapd({ ldif: LDIF, overlays: OVERLAYS, sessionLog: true, syncprovLines });
  const replication = Object.assign(await startRelay(provider.url), { isRefusing: true });
  const syncrepl = [
    `syncrepl rid=1 provider=ldap://${replication.address} type=refreshAndPersist retry="1 +" searchbase="${SUFFIX}"`,
    `exattrs=memberOf bindmethod=simple binddn="${provider.adminDn}" credentials=${provider.password}`,
  ];
  const replica = await startSlapd({ overlays: OVERLAYS, database: [syncrepl.join(" ")] });
  await replica.stop();
  await replica.restore(await provider.backUp());
  replication.isRefusing = false;
  await replica.start();
  return { provider, replica, replication };
}

/** `upstream` adds to every sidecar's section. */
export async function startCluster(upstream = {}) {
  const [{ provider, replica, replication }, redis] = await Promise.all([startDirectory(), startRedis()]);
  const wanted = SUBJECTS.map(() => true);
  /** Like a load balancer's readiness check, this keeps requests from a replica that has restarted and is behind. */
  let isReplicaReady = true;
  const crashes: string[] = [];

  async function startNode({ mode, prefers, level }, index: number) {
    const [toProvider, toReplica, toRedis] = await Promise.all(
      [provider, replica, redis].map(({ url }) => startRelay(url)),
    );
    let isReplicaLinkRefusing = false;
    Object.defineProperty(toReplica, "isRefusing", {
      get: () => isReplicaLinkRefusing || !isReplicaReady,
      set(value) {
        isReplicaLinkRefusing = value;
      },
    });
    const urls = (prefers === "provider" ? [toProvider, toReplica] : [toReplica, toProvider]).map(
      ({ address }) => `ldap://${address}`,
    );
    const config = {
      data_dir: tempDir(),
      upstream: {
        ...{ ...provider.login, urls, mode, base_dn: SUFFIX, attributes: ["*", "memberOf"], indexes: ["uid"] },
        ...{ heartbeat: `${TIMES.heartbeatMs}ms`, timeout: `${TIMES.timeoutMs}ms` },
        ...{ ttl: `${TIMES.ttlMs}ms`, stale_if_error: `${TIMES.staleIfErrorMs}ms`, ...upstream },
      },
      shared: { url: `redis://${toRedis.address}`, timeout: `${TIMES.timeoutMs}ms` },
      ldap: ANY_LDAP_PORT,
    };
    const node = {
      ...{ index, mode, toProvider, toReplica, toRedis },
      async start() {
        const sidecar = await startSidecar({ config, levels: [{ name: "only", ...level }] });
        const options = { timeoutMs: 3000 };
        const nearCache = { maxEntries: 1000, maxSilenceMs: TIMES.maxSilenceMs };
        const [client, near] = [
          clientAt(sidecar.address, options),
          clientAt(sidecar.address, { ...options, nearCache }),
        ];
        Object.assign(node, { sidecar, client, near, ldapUrl: ldapUrlsOf(sidecar)[0], isUp: true });
        void sidecar.exited.then(() => {
          if (node.isUp || sidecar.stderr.includes("unexpectedly")) crashes.push(sidecar.stderr.slice(-2000));
        });
      },
      async stop(signal) {
        const { client, near, sidecar } = node;
        const exited = sidecar.stop(signal);
        node.isUp = false;
        await exited;
        for (const each of [client, near]) each.close();
      },
    };
    await node.start();
    return node;
  }

  return {
    ...{ provider, replication, redis, wanted, crashes },
    nodes: await Promise.all(SETUPS.map(startNode)),
    /** Resolves once every server that takes requests has the change. */
    async change(subject, grants: boolean) {
      wanted[subject.index] = grants;
      await until(`the provider does not take the change of ${subject.uid}`, async () => {
        await asAdmin(provider, (admin) => subject.apply(admin, grants)).catch(() => {});
        return (await readSigns(provider))(subject, grants);
      });
      await until(
        `the replica does not get the change of ${subject.uid}`,
        async () => !isReplicaReady || (await readSigns(replica))(subject, grants),
      );
    },
    replica: {
      async stop(signal) {
        await replica.stop(signal);
        isReplicaReady = false;
      },
      async start() {
        await replica.start();
        await until("the replica does not catch up", async () => {
          const shows = await readSigns(replica);
          isReplicaReady = SUBJECTS.every((subject) => shows(subject, wanted[subject.index]));
          return isReplicaReady;
        });
      },
    },
  };
}
