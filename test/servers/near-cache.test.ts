// Silence never ends an answer here, so only what the sidecar tells the client can.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { clientAt, description } from "../support/client.js";
import { MODES, setDescription } from "../support/followers.js";
import { groupDn, PEOPLE, person, personDn } from "../support/people.js";
import { joinFleet, startRedis } from "../support/redis.js";
import { entry, eventually, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const nearCache = { maxEntries: 100, maxSilenceMs: 600_000 };
const ADA = personDn("ada");
const membership = (how, cn, member) => `dn: ${groupDn(cn)}\nchangetype: modify\n${how}: member\nmember: ${member}\n`;

async function start(settings) {
  const server = await startSlapd({ ldif: PEOPLE });
  const upstream = { ...server.login, urls: [server.url], base_dn: SUFFIX, heartbeat: "100ms", ...settings };
  const sidecar = await startSidecar({ config: { upstream } });
  const near = clientAt(sidecar.address, { nearCache });
  /** Reads until the near cache is what answers. */
  const kept = (read) =>
    eventually(async () => {
      const { hits } = near.nearCacheStats;
      const answer = await read();
      expect(near.nearCacheStats.hits).toBe(hits + 1);
      return answer;
    });
  const check = (name, attributes = ["1.1"]) => near.getUser(name, { attributes, amongGroups: [groupDn("editors")] });
  return { server, near, kept, check };
}

describe.each(MODES)("%s", (mode) => {
  test("changes to an entry, an inner group and the set of users reach the near cache", async () => {
    const { server, near, kept, check } = await start({ mode });
    const answers = async () => ({
      entry: description(await kept(() => near.getEntry(ADA))),
      user: description(await kept(() => check("ada", []))),
      members: [(await kept(() => check("ada"))).isMember, (await kept(() => check("bob"))).isMember],
      hasNewcomer: (await kept(() => check("new"))) !== undefined,
    });
    const expected = { entry: undefined, user: undefined, members: [true, false], hasNewcomer: false };
    expect(await answers()).toEqual(expected);
    for (const [change, effect] of [
      [setDescription(ADA, "new"), { entry: "new", user: "new" }],
      [membership("add", "editors", personDn("bob")), { members: [true, true] }],
      [membership("delete", "editors", groupDn("staff")), { members: [false, true] }],
      [person("new"), { hasNewcomer: true }],
    ]) {
      await server.change(change);
      Object.assign(expected, effect);
      await eventually(async () => expect(await answers()).toEqual(expected));
    }
  });

  test("nothing is kept while the directory is away, and every answer says that it is stale", async () => {
    const { server, near, kept, check } = await start({ mode, stale_if_error: "1h" });
    await kept(() => near.getEntry(ADA));
    await kept(() => check("ada"));
    await server.stop("SIGKILL");
    await eventually(() => expect(near.nearCacheStats.entries).toBe(0));
    expect([(await near.getEntry(ADA)).stale, (await check("ada")).stale]).toEqual([true, true]);
    expect(near.nearCacheStats.entries).toBe(0);
  });
});

test("the first answer is kept, and a login is not", async () => {
  const { server, near, check } = await start({});
  await Promise.all([near.getEntry(personDn("bob")), check("ada"), near.authenticate("ada", "ada-secret")]);
  expect(near.nearCacheStats.entries).toBe(2);
  await server.change(`dn: ${ADA}\nchangetype: modify\nreplace: userPassword\nuserPassword: other\n`);
  await expect(near.authenticate("ada", "ada-secret")).rejects.toMatchObject({ reason: "invalid_credentials" });
});

test("a caller that alters a user does not alter the next caller's", async () => {
  const { kept, check } = await start({});
  const user = await kept(() => check("ada", ["uid"]));
  const expected = structuredClone(user);
  user.groups[0].dn = "cn=other";
  user.groups.pop();
  user.entry.attributes[0].values.pop();
  expect(await kept(() => check("ada", ["uid"]))).toEqual(expected);
});

test("without a feed, answers end with ttl", async () => {
  const { server, near, kept, check } = await start({ change_feed: "none", ttl: "2s" });
  await kept(() => near.getEntry(ADA));
  await kept(() => check("bob"));
  await server.change(`${setDescription(ADA, "new")}\n${membership("add", "editors", personDn("bob"))}`);
  await sleep(2000);
  expect([description(await near.getEntry(ADA)), (await check("bob")).isMember]).toEqual(["new", true]);
});

test("without a feed, a client sees at once the new member of a group that it has removed from the cache", async () => {
  const { server, near, kept, check } = await start({ change_feed: "none", ttl: "1h" });
  expect((await kept(() => check("bob"))).isMember).toBe(false);
  await server.change(membership("add", "editors", personDn("bob")));
  await near.removeEntry(groupDn("editors"));
  expect((await check("bob")).isMember).toBe(true);
});

test("another sidecar's change reaches the near cache, and the loss of Redis empties it", async () => {
  const redis = await startRedis();
  const [first, second] = await Promise.all([joinFleet({ url: redis.url }), joinFleet({ url: redis.url })]);
  const [near, far] = [clientAt(first.address, { nearCache }), clientAt(second.address)];
  for (const text of ["old", "new"]) {
    await far.putEntry(entry(ADA, { description: text }));
    await eventually(async () => {
      expect([description(await near.getEntry(ADA)), near.nearCacheStats.entries]).toEqual([text, 1]);
    });
  }
  await redis.kill();
  await eventually(() => expect(near.nearCacheStats.entries).toBe(0));
  expect([(await near.getEntry(ADA)).stale, near.nearCacheStats.entries]).toEqual([true, 0]);
});
