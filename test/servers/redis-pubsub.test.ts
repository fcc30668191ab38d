import { describe, expect, onTestFinished, test } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { Keys } from "../../src/sources/shared/keys.js";
import { encodeNotice, marksOf } from "../../src/sources/shared/notice.js";
import { PUBLISH } from "../../src/sources/shared/scripts.js";
import { SharedTier } from "../../src/sources/shared/shared-tier.js";
import { dnOf, openCache, putOf } from "../support/cache.js";
import { startRelay } from "../support/client.js";
import { joinFleet, startCluster, startRedis, startReplica, startSentinel } from "../support/redis.js";
import { eventually, range, tempFile } from "../support/sidecar.js";
import { joinAsStreamOnly } from "../support/stream-only-sidecar.js";

const CHANNEL = "ditcache:v1:{default}:changes:0";
const keys = new Keys("default");
const removalOf = (dn) => ({ type: "removed", dn: dnOf(dn) });

/**
 * A sidecar that holds o=0 to o=2. Its clock stands still except in `withHeartbeats`, so whatever it learns at other
 * times it has learned at once, and not from a heartbeat.
 */
async function join(shared) {
  const file = tempFile("c.yaml", JSON.stringify({ shared: { timeout: "24h", stale_if_error: "24h", ...shared } }));
  const parts = await openCache();
  const tier = new SharedTier(readConfigFile(file).shared, parts);
  onTestFinished(() => tier.stop());
  await tier.start();
  for (const i of range(3)) parts.cache.put(putOf(`o=${i}`));
  const held = () => range(3).filter((i) => parts.read(`o=${i}`) !== undefined);
  expect(held()).toEqual([0, 1, 2]);
  return Object.assign(tier, {
    warnings: parts.warnings,
    remove: (dn) => tier.publisher.publish(removalOf(dn)),
    comesToHold: (...expected) => eventually(() => expect(held()).toEqual(expected)),
    withHeartbeats: (check, stepMs = 1000) =>
      eventually(async () => {
        parts.clock.advance(stepMs);
        await check(held());
      }),
    untilSubscribed: (expected = true) => tier.withHeartbeats(() => expect(tier.isSubscribed).toBe(expected)),
  });
}

const callsOf = async ({ client }, command) =>
  Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(await client.info("commandstats"))?.[1] ?? 0);

/** A change whose push nobody receives. */
function removeUnheard({ client }, dn) {
  const notice = removalOf(dn);
  return client.eval(PUBLISH, 3, ...keys.log, "nowhere", 100, 100, encodeNotice(notice, "x"), ...marksOf(notice));
}

/** The first sidecar's own start of an epoch would cause one more heartbeat, so the epoch is begun beforehand. */
async function startLog(options) {
  const redis = await startRedis(options);
  await removeUnheard(redis, "o=first");
  return redis;
}

test("changes are pushed, and the stream is not read for them", async () => {
  const redis = await startLog();
  const [a, b] = [await join({ url: redis.url }), await join({ url: redis.url })];
  await redis.client.config("RESETSTAT");
  await a.remove("o=0");
  await Promise.all(["o=other", "o=line\\0Abreak", "o=1"].map(a.remove));
  await b.comesToHold(2);
  expect([await callsOf(redis, "xread"), b.subscriber.counts.received]).toEqual([0, 4]);
});

test("a large batch is only announced, and is read from the stream", async () => {
  const redis = await startLog();
  const [a, b] = [await join({ url: redis.url }), await join({ url: redis.url })];
  const pushes = [];
  await redis.client.on("message", (_, text) => pushes.push(text)).subscribe(CHANNEL);
  await Promise.all([...range(1499).map((i) => `cn=${i}`), "o=0"].map(a.remove));
  await b.comesToHold(1, 2);
  expect(b.subscriber.counts.received).toBe(1500);
  await eventually(() => expect(pushes).toEqual(range(3).map(() => expect.stringMatching(/^\w+ \d+$/))));
});

describe("a lost push", () => {
  test("is made up for by the next push, or else by the next heartbeat", async () => {
    const redis = await startLog();
    const [a, b] = [await join({ url: redis.url }), await join({ url: redis.url })];
    await removeUnheard(redis, "o=0");
    await a.remove("o=other");
    await b.comesToHold(1, 2);
    await removeUnheard(redis, "o=1");
    await b.withHeartbeats((held) => expect(held).toEqual([2]));
  });

  test("whose change the log no longer holds drops all entries", async () => {
    const redis = await startLog();
    const [a, b] = [await join({ url: redis.url }), await join({ url: redis.url })];
    await removeUnheard(redis, "o=0");
    await redis.client.xtrim(keys.changes, "MAXLEN", 0);
    await a.remove("o=other");
    await b.comesToHold();
  });

  test("drops all entries if the stream is gone too", async () => {
    const redis = await startLog();
    const b = await join({ url: redis.url });
    const [epoch, position] = await removeUnheard(redis, "o=0");
    await redis.client.del(keys.changes);
    await redis.client.publish(CHANNEL, `${epoch} ${position}`);
    await b.comesToHold();
  });
});

test("a subscriber that Redis drops for its output buffer catches up, and keeps its other entries", async () => {
  const redis = await startLog({ settings: () => ["client-output-buffer-limit pubsub 32kb 0 0"] });
  const b = await join({ url: redis.url });
  await removeUnheard(redis, "o=0");
  await redis.client.publish(CHANNEL, "x".repeat(2 ** 20));
  await b.comesToHold(1, 2);
  expect(b.warnings.join()).toContain("hits are marked stale");
  await eventually(() => expect(b.isSubscribed).toBe(true));
});

test("a subscription that falls silent counts as an outage, though commands are still answered", async () => {
  const relay = await startRelay(`127.0.0.1:${(await startLog()).port}`);
  const b = await join({ url: `redis://${relay.address}`, timeout: "60s" });
  relay.onAnswer = (bytes) => (relay.isMute = bytes.includes(CHANNEL));
  await b.withHeartbeats(() => expect(b.isDisconnected).toBe(true));
});

test("other databases and namespaces hear nothing", async () => {
  const { url, client } = await startLog();
  await Promise.all([join({ url }), join({ url: `${url}/1` }), join({ url, namespace: "other" })]);
  expect((await client.pubsub("CHANNELS")).sort()).toEqual([
    CHANNEL,
    "ditcache:v1:{default}:changes:1",
    "ditcache:v1:{other}:changes:0",
  ]);
});

test("after a flush, the first sidecar to notice tells the others", async () => {
  const redis = await startLog();
  const b = await join({ url: redis.url });
  await redis.client.flushall();
  await join({ url: redis.url });
  await b.comesToHold();
});

describe("beside a release without pub/sub", () => {
  test("its first change comes with the next heartbeat, and later ones at once", async () => {
    const redis = await startLog();
    const b = await join({ url: redis.url });
    const released = await joinAsStreamOnly(redis.client);
    await released.remove("o=0");
    await b.withHeartbeats((held) => expect(held).toEqual([1, 2]));
    await released.remove("o=1");
    await b.comesToHold(2);
  });

  test("one sidecar that notices it sends all to the stream, before it has changed anything", async () => {
    const redis = await startLog();
    const [a, b] = [await join({ url: redis.url }), await join({ url: redis.url })];
    const released = await joinAsStreamOnly(redis.client);
    await a.untilSubscribed(false);
    await released.remove("o=0");
    await b.comesToHold(1, 2);
  });

  test("it reads every change, in a log that it began itself", async () => {
    const redis = await startRedis();
    const released = await joinAsStreamOnly(redis.client);
    const a = await join({ url: redis.url });
    await Promise.all(["o=0", "o=1"].map(a.remove));
    await released.heartbeat();
    await a.remove("o=2");
    expect(await released.read()).toEqual(
      range(3).map((i) => ({ format: 1, from: expect.any(String), type: "removed", dn: `o=${i}` })),
    );
  });

  test("the fleet reads the stream for as long as it is there, and subscribes again when it has left", async () => {
    const redis = await startLog();
    const released = await joinAsStreamOnly(redis.client);
    const b = await join({ url: redis.url });
    const leaseEnd = async () => Number(await redis.client.hget(keys.state, "streamUntil"));
    const first = await leaseEnd();
    await released.heartbeat();
    await b.withHeartbeats(async () => expect(await leaseEnd()).toBeGreaterThan(first));
    expect(b.isSubscribed).toBe(false);
    await b.untilSubscribed();
    await (await join({ url: redis.url })).remove("o=0");
    await b.comesToHold(1, 2);
  });
});

describe("a sidecar that cannot use the channel", () => {
  const RULES = "~ditcache:* +@read +@write +@scripting +info +time";
  const CHANNEL_RULES = "&ditcache:* +publish +subscribe +unsubscribe";

  async function startWithUser(rules) {
    const redis = await startLog({ settings: () => [`user cache on >secret resetchannels ${rules}`] });
    const asUser = { url: `redis://cache@127.0.0.1:${redis.port}`, password_file: tempFile("password", "secret") };
    return { redis, asUser };
  }

  test.each([RULES, "~* +@all", ...["publish", "subscribe", "unsubscribe"].map((name) => `~* &* +@all -${name}`)])(
    "under `%s` works, gives advice once, and is heard at once",
    async (rules) => {
      const { redis, asUser } = await startWithUser(rules);
      const [a, b] = [await join(asUser), await join({ url: redis.url })];
      await Promise.all([a.remove("o=0"), b.remove("o=1")]);
      await Promise.all([a.comesToHold(0, 2), b.comesToHold(1, 2)]);

      await redis.client.acl("LOG", "RESET");
      await a.withHeartbeats(async () => expect(await redis.client.acl("LOG")).not.toEqual([]), 60_000);
      expect(a.health()).toMatchObject({ summary: expect.stringContaining(CHANNEL_RULES), problem: undefined });
      expect(a.warnings).toEqual([expect.stringContaining(CHANNEL_RULES)]);
    },
  );

  test("subscribes once it has the documented rules", async () => {
    const { redis, asUser } = await startWithUser(RULES);
    const a = await join(asUser);
    await redis.client.acl("SETUSER", "cache", ...CHANNEL_RULES.split(" "));
    await a.untilSubscribed();
    expect(a.health().summary).not.toContain("pub/sub");
  });

  test.each(["-publish", "-subscribe", "resetchannels"])("after `%s` goes on spreading changes", async (rule) => {
    const { redis, asUser } = await startWithUser(`${RULES} ${CHANNEL_RULES}`);
    const [a, b] = [await join(asUser), await join({ url: redis.url })];
    await redis.client.acl("SETUSER", "cache", rule);
    await eventually(() => a.remove("o=0"));
    await a.withHeartbeats(() => expect(a.health().summary).toContain("without pub/sub"));
    await b.withHeartbeats((held) => expect([held, b.isSubscribed]).toEqual([[1, 2], false]));
    await a.remove("o=1");
    await b.comesToHold(2);
  });

  test("because of `pubsub: false` never touches it, and gives no advice", async () => {
    const redis = await startLog();
    await redis.client.config("RESETSTAT");
    const a = await join({ url: redis.url, pubsub: false });
    await a.remove("o=other");
    expect([await callsOf(redis, "publish"), await callsOf(redis, "subscribe"), a.warnings]).toEqual([0, 0, []]);
    const b = await join({ url: redis.url });
    await a.remove("o=0");
    await b.comesToHold(1, 2);
  });
});

const untilSubscribers = ({ client }, count) =>
  eventually(async () => expect(await client.pubsub("NUMSUB", CHANNEL)).toEqual([CHANNEL, count]), 60_000);

test("with Sentinel, the subscription follows a failover", { timeout: 120_000 }, async () => {
  const master = await startRedis();
  const replica = await startReplica(master);
  const sentinel = await startSentinel(master);
  const sidecar = await joinFleet({ url: sentinel.url, sentinel_master: "main" });
  expect(await sidecar.metric("ditcache_shared_subscribed")).toBe(1);
  await sentinel.startFailover();
  await untilSubscribers(replica, 1);
});

test("in a cluster, the subscription is on the log's master, and follows it", { timeout: 120_000 }, async () => {
  const nodes = await startCluster();
  const shared = { url: nodes.map(({ url }) => url), cluster: true };
  const [a, b] = [await join(shared), await join(shared)];
  await a.remove("o=0");
  await b.comesToHold(1, 2);
  const held = await Promise.all(nodes.map(({ client }) => client.exists(keys.state).catch(() => 0)));
  const master = nodes[held.indexOf(1)];
  await untilSubscribers(master, 2);

  const [, , [[, port]]] = await master.client.role();
  const replica = nodes.find((node) => node.port === Number(port));
  await replica.client.cluster("FAILOVER");
  await b.withHeartbeats(async () => expect(await replica.client.pubsub("NUMSUB", CHANNEL)).toEqual([CHANNEL, 1]));
  await b.comesToHold();
});
