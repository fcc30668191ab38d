import { expect, test } from "vitest";
import { status } from "../../src/client/index.js";
import { startRelay } from "../support/client.js";
import { joinFleet, startRedis, startReplica, startSentinel } from "../support/redis.js";
import { eventually, tempFile } from "../support/sidecar.js";

const via = (...sentinels) => ({ url: sentinels.map(({ url }) => url), sentinel_master: "main" });

/** The master refuses to become a replica, so the window in which it still takes writes never closes. */
async function startStubbornPair() {
  const master = await startRedis({
    settings: () => ["user default on nopass ~* &* +@all -slaveof -replicaof", "user deaf on >deaf +ping"],
  });
  return { master, replica: await startReplica(master) };
}

async function failOver(sentinel, replica) {
  await sentinel.startFailover();
  await sentinel.untilNames(replica);
}

test("a removal that is acknowledged after a planned failover has reached the new master", async () => {
  const { master, replica } = await startStubbornPair();
  const sentinel = await startSentinel(master);
  const a = await joinFleet(via(sentinel));
  // Paused, so that it is still on the old master when the removal comes.
  a.child.kill("SIGSTOP");
  await failOver(sentinel, replica);
  const b = await joinFleet(via(sentinel));
  await b.put("o=t");
  const removal = eventually(() => a.cache.RemoveEntry({ dn: "o=t" }));
  a.child.kill("SIGCONT");
  await removal;
  await a.stop("SIGKILL");
  await eventually(async () => expect(await b.read("o=t")).toBeUndefined());
});

test("an idle sidecar follows the newest sentinel, and fences the old master behind it", async () => {
  const { master, replica } = await startStubbornPair();
  const behind = await startSentinel(master, ["sentinel auth-user main deaf", "sentinel auth-pass main deaf"]);
  const sentinel = await startSentinel(master);
  const idle = await joinFleet(via(behind, sentinel));
  await idle.put("o=t");
  await failOver(sentinel, replica);
  // Every release's scripts begin by reading this hash.
  await eventually(() =>
    expect(master.client.hmget("ditcache:v1:{default}:state", "epoch")).rejects.toThrow("WRONGTYPE"),
  );
  await (await joinFleet(via(sentinel))).put("o=t", { description: "new" });
  await eventually(async () => expect(await idle.read("o=t")).toBe("new"));
  await behind.untilNames(master);
});

test("without a sentinel, the master is trusted only while it keeps its replica", async () => {
  const { master, replica } = await startStubbornPair();
  const sentinel = await startSentinel(master);
  const relay = await startRelay(`127.0.0.1:${sentinel.port}`);
  const cutOff = await joinFleet(via({ url: `redis://${relay.address}` }));
  Object.assign(relay, { isRefusing: true }).cut();
  await eventually(() => expect(cutOff.stderr).toContain("no sentinel names the master"));
  await cutOff.put("o=t");
  expect(await cutOff.vouchesFor("o=t")).toBe(true);

  await failOver(sentinel, replica);
  await expect(cutOff.put("o=lost")).rejects.toMatchObject({ code: status.UNAVAILABLE });
  await eventually(async () => expect(await cutOff.vouchesFor("o=t")).toBe(false));
  relay.isRefusing = false;
  await eventually(() => cutOff.put("o=t"));
});

test.each([
  ["makes up for a removal that the old master took after the new one had begun", true],
  ["leaves the new master's entries alone if all its changes came earlier", false],
])("a sidecar whose address comes to lead to another master %s", async (_, isLate) => {
  const master = await startRedis();
  const replica = await startReplica(master);
  const a = await joinFleet({ url: master.url });
  await a.put("o=early");
  await replica.client.replicaof("NO", "ONE");
  const b = await joinFleet({ url: replica.url });
  await b.put("o=t");
  if (isLate) await a.cache.RemoveEntry({ dn: "o=t" });

  await master.kill();
  await a.isUp(0);
  await replica.client.config("SET", "port", master.port);
  await a.isUp();
  await a.put("o=signal");
  await eventually(async () =>
    expect(await b.metric('ditcache_shared_changes_total{outcome="received"}')).toBe(isLate ? 2 : 1),
  );
  const expected = isLate ? undefined : "x";
  expect([await a.read("o=t"), await b.read("o=t")]).toEqual([expected, expected]);
});

test("the sentinels can have an ACL user of their own, with only the documented rights", async () => {
  const master = await startRedis({ settings: () => ["user cache on >server ~* +@all"] });
  const replica = await startRedis({
    settings: () => [`replicaof 127.0.0.1 ${master.port}`, "user cache on >server ~* +@all"],
  });
  const users = [
    "user default off",
    "user admin on >admin &* +@all",
    "user watcher on >hunter2 +sentinel|get-master-addr-by-name +sentinel|master",
  ];
  const sentinel = await startSentinel(master, users, { username: "admin", password: "admin" });
  const shared = {
    url: `redis://cache@127.0.0.1:${sentinel.port}`,
    sentinel_master: "main",
    password_file: tempFile("server", "server"),
    sentinel_password_file: tempFile("sentinel", "hunter2"),
  };
  const [named, nameless] = await Promise.all([
    joinFleet({ ...shared, sentinel_username: "watcher" }),
    joinFleet(shared),
  ]);
  await named.put("o=t");
  expect(nameless.stderr).toMatch(/WRONGPASS.*shared.sentinel_username/);
  expect(nameless.stderr).not.toContain("hunter2");

  await failOver(sentinel, replica);
  await eventually(() => named.put("o=new"));
  expect(await replica.client.client("LIST")).toContain("user=cache");
}, 120_000);
