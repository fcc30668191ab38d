import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { clientAt, startRelay } from "../support/client.js";
import { env, run } from "../support/ldap-tools.js";
import { scrape } from "../support/metrics.js";
import { ANY_LDAP_PORT, CACHED_SEARCHES, searchThrough } from "../support/raw-ldap.js";
import {
  addEntry,
  addGroup,
  addUnit,
  addUser,
  DOMAIN,
  deleteEntry,
  modifyEntry,
  READER,
  renameEntry,
  SAMBA_START_TIMEOUT_MS,
  type Samba,
  startSamba,
} from "../support/samba.js";
import { scaled } from "../support/seed.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";

const AUDITOR = `CN=auditor,CN=Users,${DOMAIN}`;
const ATTRIBUTES = ["cn", "ou", "description", "member", "memberOf", "manager", "directReports", "primaryGroupID"];
const IN_CHAIN = "1.2.840.113556.1.4.1941";

let samba: Samba;
beforeAll(async () => {
  samba = await startSamba();
  await samba.change(addUser(AUDITOR, "auditor"));
  await samba.grantDeletedObjects(AUDITOR);
}, SAMBA_START_TIMEOUT_MS);
afterAll(() => samba?.close());

/** Nothing expires in it, so only its feed can bring it up to date. */
async function follow(upstream = {}) {
  const lasting = { base_dn: DOMAIN, ttl: "1h", negative_ttl: "1h", poll_interval: "50ms" };
  const ldap = { ...ANY_LDAP_PORT, readers: [READER] };
  const sidecar = await startSidecar({ config: { upstream: { ...samba.login, ...lasting, ...upstream }, ldap } });
  const client = clientAt(sidecar.address);
  return {
    ...{ sidecar, client },
    resets: async () => (await scrape(sidecar)).ditcache_upstream_feed_resets_total,
    health: async () => (await sidecar.admin.GetStats({})).components.find(({ component }) => component === "feed"),
    valuesOf: async (dn, name) =>
      (await client.getEntry(dn, { attributes: [name] }))?.entry.attributes.flatMap(({ values }) => values),
  };
}

const canonical = ({ dn, attributes }) =>
  `${dn} ${attributes.flatMap(({ name, values }) => values.map((value) => `${name.toLowerCase()}=${value}`)).sort()}`;
const person = (dn, name) => addEntry(dn, { objectClass: "user", sAMAccountName: name, description: "old" });

/** One change, drawn to suit what the directory holds now. */
function drawChange(top, entries, [kind, a, b], serial) {
  const all = (prefix) =>
    entries.filter(({ dn }) => dn.startsWith(prefix) && dn !== top).sort((x, y) => x.dn.localeCompare(y.dn));
  const pick = (prefix, at) => all(prefix)[at % all(prefix).length];
  const [user, group, unit] = [pick("CN=u", a), pick("CN=g", b), pick("OU=", b)];
  const toggle = (member) => {
    const isMember = group.attributes.some(({ name, values }) => name === "member" && values.includes(member.dn));
    return modifyEntry(group.dn, isMember ? "delete" : "add", { member: member.dn });
  };
  if (kind === "add" || !user) return person(`CN=un${serial},${unit.dn}`, `un${serial}`);
  if (kind === "modify") return modifyEntry(user.dn, "replace", { description: `v${serial}` });
  if (kind === "manager") return modifyEntry(user.dn, "replace", { manager: pick("CN=u", b).dn });
  if (kind === "delete") return deleteEntry(user.dn);
  if (kind === "rename") return renameEntry(user.dn, `CN=ur${serial}`, unit.dn);
  if (kind === "rename group") return renameEntry(group.dn, `CN=gr${serial}`, pick("OU=", a).dn);
  if (kind === "replace group") return [deleteEntry(group.dn), addGroup(group.dn, [user.dn])];
  if (kind === "nest") return toggle(pick("CN=g", b + 1 + (a % 2)));
  if (kind === "member") return toggle(user);
  const parent = pick("OU=", a).dn;
  return renameEntry(unit.dn, `OU=m${serial}`, parent.endsWith(unit.dn) ? top : parent);
}

test("after random changes, cuts and a restart, both modes answer as ldapsearch does, over gRPC and LDAP", {
  timeout: 600_000,
}, async () => {
  const top = `OU=Random,${DOMAIN}`;
  const users = range(8).map((i) => `CN=u${i},OU=a,${top}`);
  await samba.change(
    [top, ...["a", "b", "c"].map((name) => `OU=${name},${top}`)].map(addUnit),
    users.map((dn, i) => person(dn, `u${i}`)),
    range(3).map((i) => addGroup(`CN=g${i},OU=b,${top}`, users.slice(2 * i, 2 * i + 3))),
  );
  const relay = await startRelay(`${new URL(samba.url).hostname}:389`);
  const common = { urls: [`ldap://${relay.address}`], base_dn: top, attributes: ["objectClass", ...ATTRIBUTES] };
  const followers = await Promise.all(
    ["on_demand", "mirror"].flatMap((mode) => [READER, AUDITOR].map((bind_dn) => follow({ ...common, mode, bind_dn }))),
  );
  for (const { sidecar } of followers)
    expect(sidecar.logs()).toContainEqual(expect.objectContaining({ feed: "dirsync" }));

  const everSeen = new Set();
  const search = (filter) => samba.search(top, filter, common.attributes);
  async function untilAllAgree() {
    const entries = await search("(objectClass=*)");
    for (const { dn } of entries) everSeen.add(dn);
    const groups = entries.filter(({ dn }) => dn.startsWith("CN=g")).map(({ dn }) => dn);
    const filters = [
      ...["(description=old)", "(&(objectCategory=person)(cn=un*))", `(member=${users[1]})`, "(manager=*)"],
      ...groups.flatMap((dn) => [`(memberOf=${dn})`, `(memberOf:${IN_CHAIN}:=${dn})`]),
    ];
    const results = await Promise.all(filters.map(search));
    async function compare({ client, sidecar }) {
      for (const dn of everSeen) {
        const { cached, stale } = await client.lookUp(dn);
        const expected = entries.find((entry) => entry.dn === dn);
        expect([cached && canonical(cached.entry), cached?.stale ?? stale]).toEqual([
          expected && canonical(expected),
          false,
        ]);
      }
      for (const [i, filter] of filters.entries()) {
        const found = client.search(top, { filter });
        const lines = (await found.toArray()).map(canonical).sort();
        expect([filter, lines, found.complete]).toEqual([filter, results[i].map(canonical).sort(), true]);
        const overLdap = await searchThrough(sidecar, samba, top, filter, common.attributes, i % 2 === 0 ? 3 : 0);
        expect([filter, overLdap.map(canonical).sort()]).toEqual([filter, results[i].map(canonical).sort()]);
      }
    }
    await Promise.all(followers.map((follower) => eventually(() => compare(follower), 60_000)));
  }

  const kinds = ["add", "modify", "manager", "delete", "rename", "rename group", "replace group", "move", "nest"];
  const rounds = scaled(12);
  const draws = fc.tuple(fc.constantFrom(...kinds, "nest", "member", "member"), fc.nat(), fc.nat());
  const changes = fc.sample(draws, { numRuns: 4 * rounds, unbiased: true });
  await untilAllAgree();
  for (const round of range(rounds)) {
    if (round % 4 === 1) Object.assign(relay, { isRefusing: true }).cut();
    if (round % 12 === 7) await samba.stop().then(() => samba.start());
    for (const i of range(4).map((step) => 4 * round + step))
      await samba.change(drawChange(top, await search("(objectClass=*)"), changes[i], i));
    relay.isRefusing = false;
    await untilAllAgree();
  }
  for (const { sidecar } of followers) expect((await scrape(sidecar))[CACHED_SEARCHES]).toBeGreaterThan(0);
});

test("routine changes and a restart leave the other entries cached", async () => {
  const top = `OU=Routine,${DOMAIN}`;
  const [kept, boss, ada, team] = ["kept", "boss", "ada", "team"].map((cn) => `CN=${cn},${top}`);
  await samba.change(
    addUnit(top),
    person(kept, "kept"),
    person(boss, "boss"),
    person(ada, "ada"),
    addGroup(team, [ada]),
  );
  const { sidecar, resets, valuesOf } = await follow();
  const before = await resets();
  expect(before).toBeGreaterThan(0);
  await sidecar.read(kept);
  async function expectAfter(change, dn, name, values) {
    expect(await valuesOf(dn, name)).not.toEqual(values);
    await samba.change(change);
    await eventually(async () => expect(await valuesOf(dn, name)).toEqual(values));
  }

  const rid = (await samba.identifiersOf(team)).sid.split("-").at(-1);
  const [moved, domainUsers] = [`CN=ada2,CN=Users,${DOMAIN}`, `CN=Domain Users,CN=Users,${DOMAIN}`];
  await expectAfter(modifyEntry(ada, "replace", { manager: boss }), boss, "directReports", [ada]);
  await expectAfter(modifyEntry(ada, "replace", { primaryGroupID: rid }), ada, "memberOf", [domainUsers]);
  await expectAfter(renameEntry(ada, "CN=ada2", `CN=Users,${DOMAIN}`), boss, "directReports", [moved]);
  await samba.stop().then(() => samba.start());
  await expectAfter(deleteEntry(moved), boss, "directReports", []);
  expect(await resets()).toBe(before);
  expect((await sidecar.cache.GetEntry({ dn: kept, cacheOnly: true })).cached.stale).toBe(false);
});

test("a group that comes and goes between two polls does not stay in the cache, or in memberOf", async () => {
  const [user, group] = ["visitor", "fleeting"].map((cn) => `CN=${cn},CN=Users,${DOMAIN}`);
  await samba.change(person(user, "visitor"));
  const { valuesOf } = await follow({ poll_interval: "4s" });
  const answers = async () => [await valuesOf(user, "memberOf"), await valuesOf(group, "cn")];
  await samba.change(addGroup(group, [user]));
  expect(await answers()).toEqual([[group], ["fleeting"]]);
  await samba.change(deleteEntry(group));
  await eventually(async () => expect(await answers()).toEqual([[], undefined]));
});

test("everything is dropped when the account joins a group through another, though it binds by its user name", async () => {
  const [account, inner, outer] = ["nested", "inner", "outer"].map((cn) => `CN=${cn},CN=Users,${DOMAIN}`);
  await samba.change(addUser(account, "nested"), addGroup(inner, [account]), addGroup(outer));
  const { resets } = await follow({ bind_dn: "nested@example.com", heartbeat: "1h" });
  const before = await resets();
  await samba.change(modifyEntry(outer, "add", { member: inner }));
  await eventually(async () => expect(await resets()).toBeGreaterThan(before));
});

test("health says that deletions are not visible, until the command in the log is run", async () => {
  const account = `CN=blind,CN=Users,${DOMAIN}`;
  await samba.change(addUser(account, "blind"));
  const { sidecar, health } = await follow({ bind_dn: account });
  expect(await health()).toMatchObject({
    working: true,
    summary: expect.stringContaining("deletions are not visible"),
  });
  const { advice } = sidecar.logs().find(({ msg }) => msg.includes("cannot see deletions"));
  expect((await sidecar.admin.GetStats({})).warnings).toMatchObject([{ component: "feed", advice }]);
  const command = advice.slice(advice.indexOf("python3 -c"));
  await run("env", [`SMB_CONF_PATH=${samba.configFile}`, `PATH=/usr/bin:${env.PATH}`, "sh", "-c", command]);
  await eventually(async () => expect(await health()).toMatchObject({ summary: "live (dirsync)" }));
});
