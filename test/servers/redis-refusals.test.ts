import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { status } from "../../src/client/index.js";
import { Keys } from "../../src/sources/shared/keys.js";
import { PUBLISH } from "../../src/sources/shared/scripts.js";
import { freePort } from "../support/ports.js";
import { joinFleet, startRedis } from "../support/redis.js";
import { eventually, range, tempFile } from "../support/sidecar.js";

const LOG = "ditcache:v1:{default}";

/** `b` holds its own copy of an entry that `a` put. */
async function startPair(ofA, ofB = ofA) {
  const a = await joinFleet(ofA);
  await a.put("o=t");
  const b = await joinFleet(ofB);
  await b.hold("o=t");
  return { a, b };
}

async function fillUp({ client }) {
  await client.setrange("ballast", 8_000_000, "x");
  await client.config("SET", "maxmemory-policy", "noeviction");
  await client.config("SET", "maxmemory", "6mb");
}

test("changes spread through a full Redis, even in a new epoch", async () => {
  const redis = await startRedis();
  const { a, b } = await startPair({ url: redis.url });
  await a.put("o=replaced", { description: "old" });
  await b.hold("o=replaced");
  await fillUp(redis);
  await a.cache.RemoveEntry({ dn: "o=t" });
  await a.put("o=replaced", { description: "new" });
  await eventually(async () =>
    expect([await b.read("o=t"), await b.read("o=replaced")]).toEqual([undefined, undefined]),
  );

  await redis.client.del(`${LOG}:state`, `${LOG}:marks`, `${LOG}:changes`);
  const late = await joinFleet({ url: redis.url });
  await late.put("o=late");
  expect(await late.vouchesFor("o=late")).toBe(true);
  await a.cache.RemoveEntry({ dn: "o=late" });
  await eventually(async () => expect(await late.read("o=late")).toBeUndefined());
});

test("the log stops growing in a full Redis, and a forgotten mark revives nothing", async () => {
  const redis = await startRedis();
  const a = await joinFleet({ url: redis.url });
  await a.put("o=t", { description: "old" });
  await fillUp(redis);
  await a.put("o=t", { description: "new" });
  for (const round of range(12))
    await a.cache.Batch({ operations: range(1000).map((i) => ({ remove: { dn: `cn=${round}-${i}` } })) });
  expect(await redis.client.zcard(`${LOG}:marks`)).toBe(10_000);
  expect(await redis.client.xlen(`${LOG}:changes`)).toBeLessThan(10_200);
  expect(await (await joinFleet({ url: redis.url })).read("o=t")).toBeUndefined();
});

const withoutRight = (command) => [
  `an ACL without ${command}`,
  "ACL rules",
  ({ client }) => client.acl("SETUSER", "default", `-${command}`),
  ({ client }) => client.acl("SETUSER", "default", `+${command}`),
];

test.each([
  [
    "READONLY",
    "at the master",
    async ({ client }) => client.replicaof("127.0.0.1", await freePort()),
    ({ client }) => client.replicaof("NO", "ONE"),
  ],
  [
    "MISCONF",
    "the disk",
    async ({ client, directory }) => {
      mkdirSync(join(directory, "dump.rdb"));
      await client.config("SET", "save", "3600 1");
      await client.bgsave();
      await eventually(() => expect(client.set("k", "v")).rejects.toThrow("MISCONF"));
    },
    ({ client }) => client.config("SET", "save", ""),
  ],
  [
    "NOREPLICAS",
    "min-replicas-to-write",
    ({ client }) => client.config("SET", "min-replicas-to-write", 1),
    ({ client }) => client.config("SET", "min-replicas-to-write", 0),
  ],
  ...["xadd", "zadd", "hset", "@scripting"].map(withoutRight),
])("under %s no sidecar vouches, and the removal spreads afterwards", async (_, advice, refuse, allow) => {
  const redis = await startRedis();
  const { a, b } = await startPair({ url: redis.url });
  await refuse(redis);
  // It finds out by itself, before any change has been tried.
  await eventually(async () => expect(await b.vouchesFor("o=t")).toBe(false));
  await eventually(() => expect(b.stderr).toContain(advice));
  await expect(a.cache.RemoveEntry({ dn: "o=t" })).rejects.toMatchObject({ code: status.UNAVAILABLE });

  await allow(redis);
  await Promise.all([a.isUp(), b.isUp()]);
  await eventually(async () => expect(await b.read("o=t")).toBeUndefined());
});

test("a change whose notice is refused makes the other sidecars drop their entries", async () => {
  const redis = await startRedis({ settings: () => ["user mute on >mute ~* +@all -xadd"] });
  const { a, b } = await startPair({ url: redis.url });
  await redis.client.auth("mute", "mute");
  const refused = redis.client.eval(PUBLISH, 3, ...new Keys("default").log, "", 100, 100, "notice", "mark", "");
  await expect(refused).rejects.toThrow(/can't run|permissions/);
  await eventually(async () => expect(await b.client.containsEntry("o=t")).toBe(false));
  await a.put("o=later");
  expect(await b.read("o=later")).toBe("x");
});

test("the documented ACL rules are enough, in any database", async () => {
  const rules = "~ditcache:* +@read +@write +@scripting +info +time +select";
  const redis = await startRedis({ settings: () => [`user cache on >secret ${rules}`] });
  const shared = { url: `redis://cache@127.0.0.1:${redis.port}/3`, password_file: tempFile("password", "secret") };
  const { a, b } = await startPair(shared);
  await a.cache.RemoveEntry({ dn: "o=t" });
  await eventually(async () => expect(await b.read("o=t")).toBeUndefined());
  expect((await redis.client.info("keyspace")).match(/db\d+/g)).toEqual(["db3"]);
});
