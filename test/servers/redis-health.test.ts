import { copyFileSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { systemClock } from "../../src/runtime/clock.js";
import { SharedTier } from "../../src/sources/shared/shared-tier.js";
import { dnOf, openCache, putOf } from "../support/cache.js";
import { makeCertificates } from "../support/certificates.js";
import { freePort } from "../support/ports.js";
import { startRedis, startSentinel } from "../support/redis.js";
import { eventually, tempDir, tempFile } from "../support/sidecar.js";

async function startTier(shared, clock = systemClock) {
  const settings = readConfigFile(tempFile("c.yaml", JSON.stringify({ shared }))).shared;
  const parts = await openCache();
  const tier = new SharedTier(settings, { ...parts, clock });
  onTestFinished(() => tier.stop());
  await tier.start();
  return Object.assign(tier, { warnings: parts.warnings });
}

async function expectDown(shared, cause, advice) {
  const tier = await startTier(shared);
  const problem = { cause: expect.stringMatching(cause), advice: expect.stringMatching(advice) };
  expect(tier.health()).toEqual({ component: "redis", summary: "down", problem });
  expect(tier.warnings.map((line) => JSON.parse(line))).toMatchObject([problem]);
  expect(JSON.stringify(tier.health()) + tier.warnings).not.toContain("hunter2");
  return tier;
}

const password = () => tempFile("password", "hunter2");
const untilWell = (tier) => eventually(() => expect(tier.health().problem).toBeUndefined());

test("a working Redis is named, and one that has gone is reported", async () => {
  const redis = await startRedis();
  const tier = await startTier({ url: `${redis.url}/2` });
  expect(tier.health()).toEqual({ component: "redis", summary: `connected to ${redis.url}/2`, problem: undefined });
  await redis.kill();
  await eventually(() =>
    expect(tier.health()).toMatchObject({
      summary: "down",
      problem: { cause: expect.stringContaining("ECONNREFUSED") },
    }),
  );
  await redis.start();
  await untilWell(tier);
});

test("after a pause of the process, hits count as stale until Redis has been heard again", async () => {
  let pausedMs = 0;
  const clock = { ...systemClock, now: () => systemClock.now() + pausedMs };
  const tier = await startTier({ url: (await startRedis()).url, timeout: "30s" }, clock);
  expect(tier.isDisconnected).toBe(false);
  pausedMs = 31_001;
  expect(tier.isDisconnected).toBe(true);
  await eventually(() => expect(tier.isDisconnected).toBe(false));
});

describe.each([
  ["a server", {}],
  ["a cluster", { cluster: true }],
  ["a sentinel", { sentinel_master: "main" }],
])("%s", (_, mode) => {
  const certificates = async (server, clients) => {
    const port = await freePort();
    const lines = [`tls-port ${port}`, `tls-cert-file ${server.certFile}`, `tls-key-file ${server.keyFile}`];
    await startRedis({ settings: () => [...lines, `tls-ca-cert-file ${clients.caFile}`] });
    return { ...mode, url: `rediss://127.0.0.1:${port}` };
  };

  test("that is not there", async () => {
    await expectDown({ ...mode, url: `redis://127.0.0.1:${await freePort()}` }, /ECONNREFUSED/, /is running/);
  });

  test("that wants another password", async () => {
    const lines = ["requirepass other"];
    const { url } = await (mode.sentinel_master
      ? startSentinel(await startRedis(), lines)
      : startRedis({ settings: () => lines }));
    const key = mode.sentinel_master ? "sentinel_password_file" : "password_file";
    await expectDown({ ...mode, url, [key]: password() }, /WRONGPASS/, `shared.${key}`);
    await expectDown({ ...mode, url }, /NOAUTH/, `shared.${key}`);
  });

  test("whose TLS does not fit", async () => {
    const [server, clients, elsewhere] = [makeCertificates(), makeCertificates(), makeCertificates(["other.example"])];
    const shared = await certificates(server, clients);
    const trusting = { ...shared, ca_file: server.caFile };
    await expectDown(shared, /certificate/, /shared.ca_file/);
    await expectDown(trusting, /./, /shared.cert_file/);
    await expectDown({ ...trusting, cert_file: server.certFile, key_file: server.keyFile }, /./, /shared.cert_file/);
    await expectDown({ ...trusting, cert_file: clients.certFile, key_file: server.keyFile }, /mismatch/, /key_file/);
    await expectDown({ ...shared, ca_file: password() }, /holds no PEM/, /shared.ca_file/);
    await expectDown({ ...shared, url: shared.url.replace("rediss", "redis") }, /./, /rediss:/);
    await expectDown(
      { ...(await certificates(elsewhere, clients)), ca_file: elsewhere.caFile },
      /altnames/,
      /host name/,
    );
  });
});

test("a client certificate is presented to the sentinel and the master, and is read again after a rotation", async () => {
  const [server, clients, stranger] = [makeCertificates(), makeCertificates(), makeCertificates()];
  const [masterPort, sentinelPort] = [await freePort(), await freePort()];
  const tls = (port) => [
    `tls-port ${port}`,
    `tls-cert-file ${server.certFile}`,
    `tls-key-file ${server.keyFile}`,
    `tls-ca-cert-file ${clients.caFile}`,
  ];
  await startRedis({ settings: () => tls(masterPort) });
  await startSentinel({ port: masterPort }, tls(sentinelPort));
  const shared = {
    ...{ url: `rediss://localhost:${sentinelPort}`, sentinel_master: "main", ca_file: server.caFile },
    ...{ cert_file: tempFile("cert.pem", stranger.cert), key_file: tempFile("key.pem", stranger.key) },
  };
  const tier = await expectDown(shared, /sentinel/, /shared.cert_file/);
  copyFileSync(clients.certFile, shared.cert_file);
  copyFileSync(clients.keyFile, shared.key_file);
  await untilWell(tier);
  expect(tier.health().summary).toBe(`connected to rediss://127.0.0.1:${masterPort}, the master "main"`);
});

test("a refused database is reported, and no other is used instead", async () => {
  const { url, client, port } = await startRedis({ settings: () => ["user cache on >hunter2 ~* +@all -select"] });
  const tier = await expectDown({ url: `${url}/99` }, /database 99.*out of range/, /`databases`/);
  await expect(tier.publisher.publish({ type: "removed", dn: dnOf("o=t") })).rejects.toThrow("did not reach Redis");
  await expectDown({ url: `redis://cache@127.0.0.1:${port}/1`, password_file: password() }, /database 1/, /SELECT/);
  expect(await client.info("keyspace")).not.toMatch(/db\d/);
});

test("the wrong kind of server is recognized", async () => {
  const redis = await startRedis();
  const sentinel = await startSentinel(redis);
  await expectDown({ url: sentinel.url, sentinel_master: "mian" }, /no master named "mian"/, /shared.sentinel_master/);
  await expectDown({ url: sentinel.url }, /unknown command/, /set shared.sentinel_master/);
  await expectDown({ url: redis.url, sentinel_master: "main" }, /unknown command/, /list the sentinels/);
  await expectDown({ url: redis.url, cluster: true }, /cluster support disabled/, /remove shared.cluster/);
  await expectDown({ url: redis.url.replace("redis", "rediss"), timeout: "500ms" }, /./, /plain port/);
  const lines = ["cluster-enabled yes", `cluster-port ${await freePort()}`, `cluster-config-file ${tempDir()}/n.conf`];
  const node = await startRedis({ settings: () => lines });
  await expectDown({ url: `${node.url}/1` }, /database 1.*cluster mode/, /database number/);
  await expectDown({ url: node.url, cluster: true }, /CLUSTERDOWN/, /failed masters/);
});

test("a password that Redis repeats in an error is left out", async () => {
  const { url } = await startRedis({ settings: () => ['rename-command AUTH ""'] });
  await expectDown({ url, password_file: password() }, /unknown command/, /./);
});

test("a full Redis is a problem while it lasts, though it stays connected", async () => {
  const { url, client } = await startRedis();
  const tier = await startTier({ url });
  await client.config("SET", "maxmemory", 1);
  const entry = { ...putOf("o=t"), expiresAt: Infinity };
  await tier.publisher.publish({ type: "put", dn: dnOf("o=t") }, entry);
  await eventually(() => expect(tier.health().problem.cause).toContain("has reached maxmemory"));
  expect(tier.health().summary).toContain("connected");
  await client.config("SET", "maxmemory", 0);
  await untilWell(tier);
});

test("an ACL that forbids only the entries, or only the stream, is reported", async () => {
  const users = ["user log on >hunter2 ~ditcache:v1:{* +@all", "user deaf on >hunter2 ~* +@all -xread"];
  const { port } = await startRedis({ settings: () => users });
  const as = (user) => ({ url: `redis://${user}@127.0.0.1:${port}`, password_file: password() });
  await expectDown(as("deaf"), /NOPERM/, /ACL rules/);
  const tier = await startTier(as("log"));
  await tier.entries.read("o=t");
  expect(tier.health().problem).toEqual({
    cause: expect.stringMatching(/not shared.*NOPERM/),
    advice: expect.stringContaining("~ditcache:*"),
  });
});
