// Changes for which a directory sends no event, or none for the entry whose values they alter.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { start389ds } from "../support/389ds.js";
import { startRelay } from "../support/client.js";
import { READER } from "../support/directory-server.js";
import { MODES } from "../support/followers.js";
import { scrape } from "../support/metrics.js";
import { clientOf, recordFeed } from "../support/scripted-ldap.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const [PEOPLE, GROUPS] = ["people", "groups"].map((name) => `ou=${name},${SUFFIX}`);
const user = (uid) => `uid=${uid},${PEOPLE}`;
const group = (cn) => `cn=${cn},${GROUPS}`;
const [ADA, BOB, EVE] = ["ada", "bob", "eve"].map(user);
const lines = (attributes) =>
  Object.entries(attributes)
    .flatMap(([name, values]) => [values].flat().map((value) => `${name}: ${value}\n`))
    .join("");
const record = (dn, attributes) => `${lines({ dn, ...attributes })}\n`;
const unit = (dn) => record(dn, { objectClass: "organizationalUnit", ou: /=([^,]+)/.exec(dn)[1] });
const person = (uid, more = {}) => record(user(uid), { objectClass: "inetOrgPerson", uid, cn: "c", sn: "s", ...more });
const team = (cn, member) => record(group(cn), { objectClass: "groupOfNames", cn, member });
const modify = (dn, how, name, values) => record(dn, { changetype: "modify", [how]: name, [name]: values });
const remove = (dn) => record(dn, { changetype: "delete" });
const rename = (dn, newrdn) => record(dn, { changetype: "modrdn", newrdn, deleteoldrdn: 1 });
const TREE = unit(PEOPLE) + unit(GROUPS);
const LDIF = TREE + person("ada") + person("bob") + person("eve");
const WITH_MEMBER_OF = { attributes: ["*", "memberOf"] };
const DYNLIST = ["overlay dynlist", "dynlist-attrset groupOfURLs memberURL member+memberOf@groupOfNames*"];
const HIDE_LEAVERS = "access to filter=(employeeType=left) attrs=entry by * none";
const HIDE_DELETIONS = [
  `access to dn.children="${PEOPLE}" filter=(objectClass=inetOrgPerson) by users read`,
  `access to dn.children="${PEOPLE}" by * none`,
];

const valuesIn = (entry, wanted) =>
  entry?.attributes.flatMap(({ name, values }) => (name.toLowerCase() === wanted.toLowerCase() ? values : [])).sort();

/** A sidecar in each mode, in which nothing expires and no heartbeat comes. */
async function follow(server, settings = {}, modes = MODES) {
  const lasting = { ttl: "1h", negative_ttl: "1h", heartbeat: "1h" };
  const upstream = { ...server.login, base_dn: SUFFIX, ...lasting, ...settings };
  const sidecars = await Promise.all(
    modes.map((mode) => startSidecar({ config: { upstream: { ...upstream, mode } } })),
  );
  const each = (ask) => Promise.all(sidecars.map(ask));
  const becomes = (ask, expected) =>
    eventually(async () => expect(await each(ask)).toEqual(modes.map(() => expected)), 10_000);
  const metric = (name) => each(async (sidecar) => (await scrape(sidecar))[`ditcache_upstream_${name}`]);
  return {
    sidecars,
    metric,
    /** Waits until the directory and each sidecar have these values. Undefined: there is no such entry. */
    async shows(dn, attribute, values) {
      const expected = values?.toSorted();
      // dynlist lists nested members only if memberOf is asked for too.
      const attributes = [attribute, ...(settings.attributes ?? [])];
      await eventually(async () =>
        expect(valuesIn((await server.search(dn, undefined, attributes, "base"))[0], attribute)).toEqual(expected),
      );
      await becomes(async ({ cache }) => valuesIn((await cache.GetEntry({ dn })).cached?.entry, attribute), expected);
    },
    finds: (filter, dns) =>
      becomes(async ({ search }) => (await search({ baseDn: PEOPLE, filter })).map(({ dn }) => dn).sort(), dns),
    /** The start counts as one. */
    expectNoReset: async () => expect(await metric("feed_resets_total")).toEqual(modes.map(() => 1)),
    feedHealth: async () =>
      (await sidecars[0].admin.GetStats()).components.find(({ component }) => component === "feed"),
  };
}

async function recordThroughRelay(server, base = SUFFIX, options = {}) {
  const relay = await startRelay(server.url);
  const client = clientOf({ ...server, url: `ldap://${relay.address}` });
  const feed = recordFeed(client, base, options);
  await feed.until("live");
  return { relay, client, feed };
}

describe("changes that access rules hide", () => {
  test("a deletion shows after a heartbeat", async () => {
    const server = await startSlapd({ ldif: LDIF, access: HIDE_DELETIONS });
    const { shows, finds, expectNoReset } = await follow(server, { heartbeat: "200ms" });
    await finds("(uid=*)", [ADA, BOB, EVE]);
    await server.change(remove(ADA));
    await shows(ADA, "uid", undefined);
    await finds("(uid=*)", [BOB, EVE]);
    await expectNoReset();
  });

  test("a deletion that a visible change masks is found by a routine listing", async () => {
    const server = await startSlapd({ ldif: LDIF, access: HIDE_DELETIONS });
    const { feed } = await recordThroughRelay(server, SUFFIX, { heartbeatMs: 1000 });
    const now = performance.now.bind(performance);
    const halfMinuteLater = vi.spyOn(performance, "now").mockImplementation(() => now() + 30_000);
    onTestFinished(() => halfMinuteLater.mockRestore());
    await server.change(remove(ADA) + modify(EVE, "add", "title", "1"));
    expect([await feed.until("removed"), feed.unseenCount]).toEqual([[`put ${EVE}`, `removed ${ADA}`], 0]);
  });

  test("a change into a hidden state shows, though a visible change follows at once", async () => {
    const server = await startSlapd({ ldif: LDIF, access: [HIDE_LEAVERS] });
    const { shows, finds, expectNoReset } = await follow(server);
    await finds("(uid=*)", [ADA, BOB, EVE]);
    await server.change(modify(BOB, "add", "employeeType", "left") + modify(EVE, "add", "title", "1") + remove(ADA));
    await shows(BOB, "uid", undefined);
    await finds("(uid=*)", [EVE]);
    await expectNoReset();
  });

  test("they are found by DN if entryUUID is hidden too", async () => {
    const server = await startSlapd({ ldif: LDIF, access: ["access to attrs=entryUUID by * none", HIDE_LEAVERS] });
    const { feed } = await recordThroughRelay(server);
    await server.change(modify(BOB, "add", "employeeType", "left"));
    expect(await feed.until("removed")).toEqual([`removed ${BOB}`]);
  });

  test("visible changes cost no listing soon, and a run of hidden ones costs one in two seconds at most", async () => {
    const server = await startSlapd({ ldif: LDIF, access: [`access to dn.base="${EVE}" by * none`] });
    const { client, feed } = await recordThroughRelay(server);
    const writes = (dn) =>
      range(20)
        .map((i) => modify(dn, "replace", "title", `${i}`))
        .join("");
    await server.change(writes(ADA) + remove(BOB));
    await sleep(1000);
    expect([client.counts.ok, feed.unseenCount]).toEqual([0, 0]);
    const startedAt = performance.now();
    for (const _ of range(15)) await server.change(writes(EVE)).then(() => sleep(100));
    await eventually(() => expect(client.counts.ok).toBeGreaterThan(0));
    expect(client.counts.ok).toBeLessThanOrEqual(Math.ceil((performance.now() - startedAt) / 2000));
    expect(new Set(feed.events)).toEqual(new Set([`put ${ADA}`, `removed ${BOB}`]));
  });

  test("entries come and go with the rights that a hidden group gives", async () => {
    const access = [
      `access to dn.subtree="${GROUPS}" by * none`,
      `access to dn.base="${EVE}" by group="${group("auditors")}" read`,
    ];
    const server = await startSlapd({ ldif: LDIF + team("auditors", [BOB]), access, overlays: [] });
    const { shows } = await follow(server);
    await shows(EVE, "uid", undefined);
    await server.change(modify(group("auditors"), "add", "member", READER));
    await shows(EVE, "uid", ["eve"]);
    await server.change(modify(group("auditors"), "delete", "member", READER));
    await shows(EVE, "uid", undefined);
  });

  test.each([
    ["anywhere", "access to attrs=entryCSN by * none"],
    ["below one branch", `access to dn.children="${PEOPLE}" attrs=entryCSN by * none`],
    ["though it may read it", "access to attrs=entryCSN by * =r"],
  ])("a feed does not resume if the account may not search entryCSN %s", async (_, rule) => {
    const { relay, feed } = await recordThroughRelay(await startSlapd({ ldif: LDIF, access: [rule] }));
    relay.cut();
    expect(await feed.until("live")).toEqual(["down", "live sync afresh"]);
  });
});

describe("the account's rights", () => {
  const titled = TREE + person("ada", { title: "boss" });

  test.each([
    [
      "OpenLDAP",
      (ldif) => {
        const access = [`access to attrs=title by group="${group("readers")}" read`];
        return startSlapd({ ldif, access, overlays: [] });
      },
    ],
    [
      "389",
      (ldif) => {
        const rule = `deny (read, search) groupdn!="ldap:///${group("readers")}";`;
        return start389ds({ ldif, access: [`(targetattr="title")(version 3.0; acl "titles"; ${rule})`] });
      },
    ],
  ])("%s: they follow a group outside the base", async (_, start) => {
    const server = await start(titled + team("readers", [ADA, READER]));
    const { shows, expectNoReset } = await follow(server, { base_dn: PEOPLE });
    await shows(ADA, "title", ["boss"]);
    await server.change(modify(group("readers"), "add", "member", BOB) + modify(ADA, "replace", "title", "chief"));
    await shows(ADA, "title", ["chief"]);
    await expectNoReset();
    await server.change(modify(group("readers"), "delete", "member", READER));
    await shows(ADA, "title", []);
    await server.change(modify(group("readers"), "add", "member", READER));
    await shows(ADA, "title", ["chief"]);
  });

  test("they follow a nested group", async () => {
    const access = [`access to attrs=title by set="[${group("readers")}]/member* & user" read`];
    const ldif = titled + team("robots", [READER]) + team("readers", [ADA, group("robots")]);
    const server = await startSlapd({ ldif, access, overlays: [] });
    const { shows } = await follow(server, { base_dn: PEOPLE });
    await shows(ADA, "title", ["boss"]);
    await server.change(modify(group("readers"), "delete", "member", group("robots")));
    await shows(ADA, "title", []);
  });

  test("they follow its own entry, but a login or a new password drops nothing", async () => {
    const access = ['access to attrs=title by set="user/sn & [reader]" read'];
    const server = await startSlapd({ ldif: titled, access, database: ["lastbind on"] });
    const { shows, expectNoReset } = await follow(server, { base_dn: PEOPLE });
    await shows(ADA, "title", ["boss"]);
    await server.change(modify(READER, "add", "userPassword", "next") + modify(ADA, "replace", "title", "chief"));
    await shows(ADA, "title", ["chief"]);
    await expectNoReset();
    await server.change(modify(READER, "replace", "sn", "retired"));
    await shows(ADA, "title", []);
  });
});

describe("groups outside the base", () => {
  test.each([
    ["OpenLDAP", startSlapd],
    ["389", start389ds],
  ])("%s: a search by memberOf follows them, though memberOf is not fetched", async (_, start) => {
    const server = await start({ ldif: LDIF + team("admins", [ADA, BOB]) });
    const { finds } = await follow(server, { base_dn: PEOPLE, attributes: ["uid"] });
    await finds(`(memberOf=${group("admins")})`, [ADA, BOB]);
    await server.change(modify(group("admins"), "delete", "member", BOB));
    await finds(`(memberOf=${group("admins")})`, [ADA]);
  });

  test.each([
    ["a size limit", { sizeLimit: 5 }],
    ["an access rule", { access: [`access to dn.base="${SUFFIX}" by * none`] }],
  ])("the base alone is followed if %s keeps the account from more", async (_, options) => {
    const server = await startSlapd({ ldif: LDIF, ...options });
    const { shows, feedHealth, sidecars } = await follow(server, { base_dn: PEOPLE });
    await shows(ADA, "sn", ["s"]);
    await server.change(modify(ADA, "replace", "sn", "new"));
    await shows(ADA, "sn", ["new"]);
    expect(await feedHealth()).toMatchObject({ working: true, summary: "live (sync, of base_dn only)" });
    expect(sidecars[0].stderr).toContain("only base_dn is followed");
  });

  test("the base alone is followed if the naming context outgrows the index", async () => {
    const crowd = range(3000).map((i) => unit(`ou=${String(i).padEnd(200, "x")},${GROUPS}`));
    const server = await startSlapd({ ldif: LDIF + crowd.join("") });
    const { feed } = await recordThroughRelay(server, PEOPLE, { wholeContext: "preferred", maxIndexBytes: 2 ** 20 });
    await server.change(modify(GROUPS, "add", "description", "x") + modify(ADA, "add", "title", "x"));
    expect(await feed.until(`put ${ADA}`)).toEqual([`put ${ADA}`]);
  });
});

describe("values that depend on another entry", () => {
  test.each([
    ["dynlist", (ldif) => startSlapd({ ldif, overlays: DYNLIST })],
    ["389", (ldif) => start389ds({ ldif })],
  ])("%s: nested memberOf", async (name, start) => {
    const [inner, middle, outer] = ["inner", "middle", "outer"].map(group);
    const server = await start(LDIF + team("inner", [ADA]) + team("middle", [inner]) + team("outer", [BOB]));
    const { shows, expectNoReset } = await follow(server, WITH_MEMBER_OF);
    await shows(ADA, "memberOf", [inner, middle]);
    await shows(EVE, "memberOf", []);
    await server.change(modify(outer, "add", "member", middle));
    await shows(ADA, "memberOf", [inner, middle, outer]);
    if (name === "dynlist") await shows(outer, "member", [BOB, middle, inner, ADA]);
    await server.change(modify(inner, "add", "member", EVE));
    await shows(EVE, "memberOf", [inner, middle, outer]);
    if (name === "dynlist") await shows(outer, "member", [BOB, middle, inner, ADA, EVE]);
    await server.change(modify(outer, "delete", "member", middle));
    await shows(ADA, "memberOf", [inner, middle]);
    await server.change(remove(middle));
    await shows(ADA, "memberOf", [inner]);
    await expectNoReset();
  });

  test("a dynamic group's members, and their memberOf", async () => {
    const url = (title) => `ldap:///${PEOPLE}??one?(title=${title})`;
    const dynamic = (cn, title) => record(group(cn), { objectClass: "groupOfURLs", cn, memberURL: url(title) });
    const [ops, sales] = ["ops", "sales"].map(group);
    const people = person("ada", { title: "ops" }) + person("bob", { title: "ops" }) + person("eve", { title: "dev" });
    const server = await startSlapd({ ldif: TREE + people + dynamic("ops", "ops"), overlays: DYNLIST });
    const { shows, expectNoReset } = await follow(server, WITH_MEMBER_OF);
    await shows(ops, "member", [ADA, BOB]);
    await server.change(modify(ADA, "replace", "title", "sales"));
    await shows(ops, "member", [BOB]);
    await shows(ADA, "memberOf", []);
    await server.change(dynamic("sales", "sales"));
    await shows(ADA, "memberOf", [sales]);
    await shows(BOB, "memberOf", [ops]);
    await shows(EVE, "memberOf", []);
    await server.change(modify(ops, "replace", "memberURL", url("dev")));
    await shows(BOB, "memberOf", []);
    await shows(EVE, "memberOf", [ops]);
    await shows(sales, "member", [ADA]);
    await server.change(remove(ADA));
    await shows(sales, "member", []);
    await expectNoReset();
  });

  test.each([
    ["OpenLDAP", (ldif) => startSlapd({ ldif, overlays: ["overlay refint", "refint_attributes seeAlso"] })],
    ["389", (ldif) => start389ds({ ldif })],
  ])("%s: references to a renamed or deleted entry, and the parent's hasSubordinates", async (_, start) => {
    const [old, renamed] = ["old", "new"].map((name) => `ou=${name},${GROUPS}`);
    const server = await start(TREE + unit(old) + person("ada", { seeAlso: old }));
    const { shows, expectNoReset } = await follow(server, { base_dn: PEOPLE, attributes: ["*", "hasSubordinates"] });
    await shows(ADA, "seeAlso", [old]);
    await server.change(rename(old, "ou=new"));
    await shows(ADA, "seeAlso", [renamed]);
    await server.change(remove(renamed));
    await shows(ADA, "seeAlso", []);
    await shows(PEOPLE, "hasSubordinates", ["TRUE"]);
    await server.change(remove(ADA));
    await shows(PEOPLE, "hasSubordinates", ["FALSE"]);
    await server.change(person("bob"));
    await shows(PEOPLE, "hasSubordinates", ["TRUE"]);
    await expectNoReset();
  });

  test("memberOf stays right after refint has changed a group with no event", async () => {
    const admins = group("admins");
    const server = await startSlapd({ ldif: LDIF + team("admins", [ADA, BOB, EVE]) });
    const { shows } = await follow(server, WITH_MEMBER_OF);
    await server.change(remove(BOB) + rename(EVE, "uid=eva"));
    await shows(admins, "member", [ADA, user("eva")]);
    await server.change(person("bob"));
    await shows(BOB, "memberOf", []);
    await shows(user("eva"), "memberOf", [admins]);
    await server.change(modify(admins, "replace", "member", [ADA, BOB]));
    await shows(BOB, "memberOf", [admins]);
    await shows(user("eva"), "memberOf", []);
  });

  test("one new member costs a mirror a few reads, though the others' copies do not list the group", async () => {
    const uids = range(300).map((i) => `u${i}`);
    const server = await startSlapd({ ldif: LDIF + uids.map((uid) => person(uid)).join("") });
    // An import passes the memberof overlay by.
    await server.stop();
    await server.restore((await server.backUp()) + team("all", uids.map(user)));
    await server.start();
    const { shows, metric } = await follow(server, WITH_MEMBER_OF, ["mirror"]);
    const requests = async () => (await metric('requests_total{outcome="ok"}'))[0];
    const before = await requests();
    await server.change(modify(group("all"), "add", "member", ADA));
    await shows(ADA, "memberOf", [group("all")]);
    await sleep(1000);
    expect((await requests()) - before).toBeLessThan(10);

    await shows(user("u7"), "memberOf", []);
    await server.change(modify(group("all"), "replace", "member", [ADA, ...uids.map(user)]));
    await shows(user("u7"), "memberOf", [group("all")]);
  });
});

describe("what the feed reports", () => {
  test.each([
    ["OpenLDAP", startSlapd],
    ["389", start389ds],
  ])("%s: a referral object comes and goes like any entry", async (_, start) => {
    const server = await start({ ldif: LDIF });
    const { feed } = await recordThroughRelay(server);
    const dn = `ou=branch,${SUFFIX}`;
    const objectClass = ["referral", "extensibleObject"];
    await server.change(record(dn, { objectClass, ou: "branch", ref: `ldap://127.0.0.1:1/${dn}` }));
    expect(await feed.until("put")).toEqual([`put ${dn}`]);
    await server.change(record(dn, { control: "2.16.840.1.113730.3.4.2", changetype: "delete" }));
    expect(await feed.until("removed")).toEqual([`removed ${dn}`]);
  });

  test("two DNs that share a key keep their own events", async () => {
    const [sharp, double] = ["weiß", "weiss"].map(user);
    const server = await startSlapd({ ldif: TREE + person("weiß") + person("weiss") });
    const { feed } = await recordThroughRelay(server);
    await server.change(modify(sharp, "add", "title", "x") + rename(double, "uid=white") + person("weiss"));
    await server.change(rename(sharp, "uid=blanc"));
    expect(await feed.until("put uid=blanc")).toEqual([
      ...[`put ${sharp}`, `removed ${double}`, `put ${user("white")}`, `put ${double}`],
      ...[`removed ${sharp}`, `put ${user("blanc")}`],
    ]);
  });
});

describe("the feed's health", () => {
  test("names the size limit once in the log, and gives a line that lifts it", async () => {
    const limited = await follow(await startSlapd({ ldif: LDIF, sizeLimit: 3 }), {}, ["on_demand"]);
    const { working, cause, advice } = await limited.feedHealth();
    expect([working, cause]).toEqual([false, expect.stringContaining("size limit")]);
    const warnings = limited.sidecars[0].logs().filter(({ msg }) => msg.includes("change feed"));
    expect(warnings).toMatchObject([{ msg: "there is no change feed, so entries are kept for ttl", advice }]);

    const database = [/'(limits .*?)'/.exec(advice)[1]];
    const lifted = await follow(await startSlapd({ ldif: LDIF, sizeLimit: 3, database }), {}, ["on_demand"]);
    expect(await lifted.feedHealth()).toMatchObject({ working: true, summary: "live (sync)" });
  });

  test("gives an access rule that lets the account follow the naming context", async () => {
    const settings = { base_dn: PEOPLE, ...WITH_MEMBER_OF };
    const access = [`access to dn.base="${SUFFIX}" by * none`];
    const denied = await follow(await startSlapd({ ldif: LDIF, access }), settings, ["on_demand"]);
    const { cause, advice } = await denied.feedHealth();
    expect(cause).toContain(`memberOf needs a feed of all of ${SUFFIX}`);
    access.unshift(/'(access .*?)'/.exec(advice)[1]);
    const allowed = await follow(await startSlapd({ ldif: LDIF, access }), settings, ["on_demand"]);
    expect(await allowed.feedHealth()).toMatchObject({ working: true, summary: "live (sync)" });
  });

  test("names the overlay that is missing", async () => {
    const { feedHealth } = await follow(await startSlapd({ ldif: LDIF, syncprov: false }), {}, ["on_demand"]);
    expect(await feedHealth()).toMatchObject({ working: false, advice: expect.stringContaining("overlay syncprov") });
  });
});
