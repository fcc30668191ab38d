import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { PutOutcome, status } from "../../src/client/index.js";
import { makeCertificates } from "../support/certificates.js";
import { description, startRelay } from "../support/client.js";
import { freePort } from "../support/ports.js";
import {
  joinFleet as join,
  startCluster,
  startRedis,
  startReplica,
  startSentinel,
  untilHealthy,
} from "../support/redis.js";
import { entry, eventually, range, tempDir, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const LOG = "ditcache:v1:{default}";
const version = (dn, text) => entry(dn, { description: text });

/** Changes to a source of truth, and slow fills from it, through three sidecars while faults strike. */
async function survives(shared, faults) {
  const persistent = () => ({
    args: ["--data-dir", tempDir()],
    levels: [{ name: "d", type: "disk", persistent: true }],
  });
  const setups = [persistent(), {}, { levels: [{ name: "small", max_entries: 4 }] }];
  const fleet = await Promise.all(setups.map((setup) => join(shared, setup)));
  const dnOf = (i) => `cn=${i},ou=${i % 2},o=t`;
  const refOf = (i) => ({ backendId: `b${i % 3}`, entryId: i });
  const truth = range(12).map(() => "first");
  const slowFills = [];
  let serial = 0;

  async function act([kind, via, i]) {
    const { client } = fleet[via];
    const told = (change) => eventually(change, 60_000);
    const alter = (affects) =>
      range(12)
        .filter(affects)
        .map((each) => (truth[each] = `v${++serial}`));
    if (kind === "read") {
      const { cached, fillToken } = await client.lookUp(i % 2 ? dnOf(i) : refOf(i));
      const read = version(dnOf(i), truth[i]);
      if (!cached) slowFills.push(() => fleet[via].client.putEntry(read, { ref: refOf(i), fillToken }));
    } else if (kind === "fill") {
      await slowFills.splice(i % (slowFills.length || 1), 1)[0]?.();
    } else if (kind === "subtree") {
      alter((each) => each % 2 === i % 2);
      await told(() => client.clearSubtree(`ou=${i % 2},o=t`));
    } else if (kind === "backend") {
      alter((each) => each % 3 === i % 3);
      await told(() => client.clearBackend(refOf(i).backendId));
    } else {
      const [text] = alter((each) => each === i);
      await told(() =>
        kind === "put" ? client.putEntry(version(dnOf(i), text), { ref: refOf(i) }) : client.removeEntry(dnOf(i)),
      );
    }
  }

  let hits = 0;
  async function expectSettled({ client }) {
    for (const i of range(12)) {
      for (const cached of [await client.getEntry(dnOf(i)), await client.getEntry(refOf(i))]) {
        if (cached) expect([description(cached), cached.stale, hits++]).toEqual([truth[i], false, expect.anything()]);
      }
    }
  }

  const restart = (i) => async () => {
    await fleet[i].stop("SIGKILL");
    await act(["subtree", 2, 0]);
    fleet[i] = await join(shared, setups[i]);
  };
  const kinds = fc.constantFrom(
    "put",
    "put",
    "put",
    "remove",
    "read",
    "read",
    "read",
    "fill",
    "fill",
    "subtree",
    "backend",
  );
  const strikes = [restart(0), ...faults, restart(1)];
  const steps = fc.sample(fc.tuple(kinds, fc.nat(2), fc.nat(11)), { numRuns: 120 * strikes.length, unbiased: true });
  for (const [round, strike] of strikes.entries()) {
    let ending = Promise.resolve();
    for (const [i, step] of steps.slice(120 * round, 120 * round + 120).entries()) {
      if (i === 100) ending = (await strike())?.ending;
      await act(step);
    }
    await ending;
    for (const sidecar of fleet) await sidecar.isUp();
    for (const fill of slowFills.splice(0)) await fill();
    for (const sidecar of fleet) await eventually(() => expectSettled(sidecar));
  }
  await expectSettled(await join(shared));
  expect(hits).toBeGreaterThan(20);
}

describe("under random operations and faults, no replaced or removed entry lasts", { timeout: 300_000 }, () => {
  test("standalone", async () => {
    const redis = await startRedis();
    const relay = await startRelay(`127.0.0.1:${redis.port}`);
    const evict = async () => {
      const keys = (await redis.client.keys("*:[di][nd]:*")).sort().filter((_, i) => i % 2);
      await redis.client.del("none", ...keys);
    };
    await survives({ url: `redis://${relay.address}`, timeout: "500ms", max_marks: 20 }, [
      () => relay.cut(),
      () => {
        relay.isMute = true;
        return { ending: new Promise((resolve) => setTimeout(resolve, 800)).then(relay.cut) };
      },
      evict,
      ...["state", "marks", "changes"].map((name) => () => redis.client.del(`${LOG}:${name}`)),
      async () => {
        // It comes back from a snapshot that lacks the last changes.
        await redis.client.save();
        return { ending: redis.kill().then(() => redis.start()) };
      },
    ]);
  });

  test("Sentinel, with a planned failover", async () => {
    const master = await startRedis();
    const replica = await startReplica(master);
    const sentinel = await startSentinel(master);
    await survives({ url: sentinel.url, sentinel_master: "main" }, [
      async () => {
        await sentinel.startFailover();
        await eventually(async () => expect((await replica.client.role())[0]).toBe("master"));
        return { ending: sentinel.untilNames(replica) };
      },
    ]);
  });

  test("a cluster of three masters with replicas", async () => {
    const nodes = await startCluster();
    const holdsLog = ({ client }) => client.exists(`${LOG}:state`).catch(() => 0);
    const isMaster = async ({ client }) => (await client.role())[0] === "master";
    const failOver = (ofLog) => async () => {
      await untilHealthy(nodes);
      for (const node of nodes) {
        if (!(await isMaster(node)) || Boolean(await holdsLog(node)) !== ofLog) continue;
        await node.kill();
        const others = nodes.filter((other) => other !== node);
        const promoted = eventually(async () =>
          expect((await Promise.all(others.map(isMaster))).filter(Boolean)).toHaveLength(3),
        );
        return { ending: promoted.then(() => node.start()) };
      }
      throw new Error("there is no such master");
    };
    const promote =
      (...how) =>
      async () => {
        await untilHealthy(nodes);
        const held = await Promise.all(nodes.map(holdsLog));
        const [, , [[, port]]] = await nodes[held.indexOf(1)].client.role();
        const replica = nodes.find((node) => node.port === Number(port));
        await replica.client.cluster("FAILOVER", ...how);
        return { ending: eventually(async () => expect(await holdsLog(replica)).toBe(1)) };
      };
    const cutLinks = async () =>
      void (await Promise.all(nodes.map(({ client }) => client.client("KILL", "TYPE", "normal"))));
    const shared = { url: nodes.map(({ url }) => url), cluster: true, timeout: "1s" };
    await survives(shared, [cutLinks, promote(), promote("TAKEOVER"), failOver(true), failOver(false)]);

    await untilHealthy(nodes);
    await (await join(shared)).fill(100);
    for (const { client } of nodes)
      await eventually(async () => expect((await client.keys("*:dn:*")).length).toBeGreaterThan(10));
  });
});

test("with Sentinel, the fleet follows a failover and drops what it may have lost", { timeout: 120_000 }, async () => {
  const master = await startRedis();
  await startReplica(master);
  const sentinel = await startSentinel(master, ["sentinel down-after-milliseconds main 300"]);
  await sentinel.untilKnowsReplica();
  const [a, b] = await Promise.all(range(2).map(() => join({ url: sentinel.url, sentinel_master: "main" })));
  await a.put("o=old");
  expect(await b.read("o=old")).toBe("x");
  await master.kill();
  await eventually(() => a.put("o=new"), 60_000);
  await eventually(async () => expect([await b.read("o=old"), await b.read("o=new")]).toEqual([undefined, "x"]));
});

test("TLS is verified, and a rotated password is picked up", async () => {
  const { caFile, certFile, keyFile } = makeCertificates();
  const tlsPort = await freePort();
  const tls = [`tls-port ${tlsPort}`, `tls-cert-file ${certFile}`, `tls-key-file ${keyFile}`, "tls-auth-clients no"];
  const redis = await startRedis({ settings: () => [...tls, "user cache on >first ~ditcache:* +@all"] });
  const shared = { url: `rediss://cache@127.0.0.1:${tlsPort}`, password_file: tempFile("password", "first\r\n") };
  const [trusting, wary] = await Promise.all([join({ ...shared, ca_file: caFile }), join(shared)]);
  await trusting.put("o=t");
  await expect(wary.put("o=t")).rejects.toMatchObject({ code: status.UNAVAILABLE });
  expect(wary.stderr).toMatch(/certificate/);

  await redis.client.acl("SETUSER", "cache", "resetpass", ">second");
  await redis.client.client("KILL", "USER", "cache");
  await trusting.isUp(0);
  writeFileSync(shared.password_file, "second\n");
  await eventually(() => trusting.put("o=t"));
  expect(trusting.stderr).not.toMatch(/first|second/);
});

test("what is shared, what it costs Redis, and what stays local", async () => {
  const { url, client: redis } = await startRedis();
  const levels = [{ name: "secret", type: "null", include_filters: ["(description=secret)"] }, { name: "rest" }];
  const loaded = ["--load", tempFile("own.ldif", "dn: o=own\ndescription: mine\n")];
  const a = await join({ url }, { levels, args: loaded });
  await a.put("o=secret", { description: "secret" });
  await a.put("o=brief", undefined, { ttl: { seconds: 5 } });
  await a.put("o=large", { description: "x".repeat(2 ** 20) });
  await a.client.putEntryIfAbsent(entry("o=filled"));
  await a.fill(300);
  await a.admin.FinalizeBackend({ backendId: "b" });
  for (const key of await redis.keys("*")) expect(await redis.pttl(key)).toBeGreaterThan(0);

  const b = await join({ url });
  expect(await Promise.all(["o=secret", "o=own", "o=brief", "o=filled"].map(b.read))).toEqual([
    undefined,
    undefined,
    "x",
    "x",
  ]);
  expect(await b.read("o=large")).toHaveLength(2 ** 20);
  expect(await b.client.getEntry("cn=0,o=t", { cacheOnly: true })).toBeUndefined();
  const calls = async (name) =>
    Number(new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(await redis.info("commandstats"))?.[1] ?? 0);
  await redis.config("RESETSTAT");
  const readAll = () => Promise.all(range(300).map((entryId) => b.client.getEntry({ backendId: "b", entryId })));
  expect((await readAll()).map(description)).toEqual(range(300).map(String));
  expect(await calls("evalsha")).toBeLessThan(30);
  await readAll();
  await a.client.clearSubtree("o=t");
  expect([await calls("getrange"), await calls("scan"), await calls("keys"), await calls("unlink")]).toEqual([
    600, 0, 0, 0,
  ]);
});

test("after concurrent puts all sidecars agree, and watchers hear of other sidecars' changes", async () => {
  const { url } = await startRedis();
  const fleet = await Promise.all(range(3).map(() => join({ url })));
  await Promise.all(
    range(50).flatMap((i) => fleet.map(({ client }, via) => client.putEntry(version(`cn=${i}`, `${via}`)))),
  );
  const views = () => Promise.all(fleet.map(({ read }) => Promise.all(range(50).map((i) => read(`cn=${i}`)))));
  await eventually(async () => {
    const [first, ...rest] = await views();
    expect(rest).toEqual([first, first]);
    expect(first).not.toContain(undefined);
  });

  const [a, b] = fleet;
  const ref = { backendId: "b", entryId: 1 };
  const watch = b.client.watch("o=t");
  await watch.next();
  await a.client.putEntry(entry("cn=Old,o=t"), { ref });
  expect((await watch.next()).value.dn).toBe("cn=Old,o=t");
  await b.client.getEntry(ref);
  await a.client.putEntry(entry("cn=new,o=t"), { ref });
  expect([(await watch.next()).value.dn, (await watch.next()).value.dn]).toEqual(["cn=Old,o=t", "cn=new,o=t"]);
  expect(await b.client.getEntry("cn=old,o=t")).toBeUndefined();
});

test("a change that did not spread is not undone from Redis, and spreads later", async () => {
  const redis = await startRedis();
  const relay = await startRelay(`127.0.0.1:${redis.port}`);
  const [cutOff, other] = await Promise.all([
    join({ url: `redis://${relay.address}`, stale_if_error: "3s" }),
    join({ url: redis.url }),
  ]);
  await other.put("o=removed");
  await cutOff.put("o=kept");
  Object.assign(relay, { isRefusing: true }).cut();
  await cutOff.isUp(0);
  const { results } = await cutOff.cache.Batch({
    operations: [{ remove: { dn: "o=removed" } }, { get: { dn: "o=kept" } }],
  });
  expect(results).toMatchObject([{ failure: { code: status.UNAVAILABLE } }, { get: { cached: { stale: true } } }]);
  await eventually(async () => expect(await cutOff.read("o=kept")).toBeUndefined());

  relay.isRefusing = false;
  await cutOff.isUp();
  expect([await cutOff.read("o=removed"), await cutOff.read("o=kept")]).toEqual([undefined, "x"]);
  await eventually(async () => expect(await other.read("o=removed")).toBeUndefined());
});

test("a persistent level resumes where it left off, unless the stream has moved on too far", async () => {
  const shared = { url: (await startRedis()).url, max_changes: 10 };
  const disk = { args: ["--data-dir", tempDir()], levels: [{ name: "d", type: "disk", persistent: true }] };
  const [other, first] = await Promise.all([join(shared), join(shared, disk)]);
  await Promise.all(["o=kept", "o=removed"].map((dn) => first.put(dn)));
  await other.client.removeEntry("o=signal");
  await eventually(async () => expect(await first.metric('ditcache_shared_changes_total{outcome="received"}')).toBe(1));
  await first.stop();
  await other.client.removeEntry("o=removed");
  const second = await join(shared, disk);
  expect((await second.search({})).map(({ dn }) => dn)).toEqual(["o=kept"]);
  await second.stop();
  await other.fill(500);
  expect(await (await join(shared, disk)).search({})).toEqual([]);
});

test("a new sidecar warms itself from Redis, not the directory, and gets nothing that has changed there", async () => {
  const people = range(2).map((i) => `uid=${i},dc=example,dc=com`);
  const slapd = await startSlapd({
    ldif: people.map((dn, i) => `dn: ${dn}\nobjectClass: account\nuid: ${i}\ndescription: old\n`).join("\n"),
  });
  const upstream = {
    urls: [slapd.url],
    bind_dn: slapd.bindDn,
    bind_password_file: slapd.passwordFile,
    base_dn: "dc=example,dc=com",
  };
  const { url, client: redis } = await startRedis();
  const first = await join({ url }, { config: { upstream } });
  await Promise.all(people.map(first.read));
  await eventually(async () => expect(await redis.keys("*:dn:*")).toHaveLength(2));
  await slapd.change(`dn: ${people[1]}\nchangetype: modify\nreplace: description\ndescription: new\n`);
  await eventually(async () => expect(await redis.keys("*:dn:*")).toHaveLength(1));

  const second = await join({ url }, { config: { upstream } });
  const requests = () => second.metric('ditcache_upstream_requests_total{outcome="ok"}');
  const before = await requests();
  expect([await second.read(people[0]), await requests()]).toEqual(["old", before]);
  expect(await second.read(people[1])).toBe("new");
  expect((await second.client.putEntry(entry(people[0]))).outcome).toBe(PutOutcome.PUT_OUTCOME_FILTERED);
  await eventually(async () => expect(await first.client.containsEntry(people[0])).toBe(false));
  expect(await (await join({ url })).read(people[1])).toBeUndefined();
});

test("a directory's entry that comes from Redis while the feed is down is marked stale", async () => {
  const [slapd, { url, client: redis }] = await Promise.all([startSlapd(), startRedis()]);
  const config = { upstream: { ...slapd.login, base_dn: SUFFIX } };
  await (await join({ url }, { config })).read(SUFFIX);
  await eventually(async () => expect(await redis.keys("*:dn:*")).toHaveLength(1));
  await slapd.stop();
  expect(await (await join({ url }, { config })).client.getEntry(SUFFIX)).toMatchObject({ stale: true });
});

test("with defer_misses, a clear that waits for Redis holds up no hit behind it", async () => {
  const relay = await startRelay(`127.0.0.1:${(await startRedis()).port}`);
  const sidecar = await join({ url: `redis://${relay.address}`, timeout: "60s" });
  await sidecar.put("o=kept");
  relay.isMute = true;
  const stream = sidecar.cache.raw.Pipeline();
  const responses = stream[Symbol.asyncIterator]();
  stream.end({ operations: [{ clearSubtree: { baseDn: "o=t" } }, { get: { dn: "o=kept" } }], deferMisses: true });
  expect((await responses.next()).value.results).toMatchObject([{}, { get: { cached: { entry: { dn: "o=kept" } } } }]);
  relay.cut();
  expect((await responses.next()).value.results).toMatchObject([{ failure: { code: status.UNAVAILABLE } }]);
  expect((await responses.next()).done).toBe(true);
});
