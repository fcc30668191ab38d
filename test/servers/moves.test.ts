// What a moved subtree drops, and what watchers hear of it and of the members that a group loses.
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ChangeType } from "../../src/gen/ditcache/v1/entry_cache.js";
import { start389ds } from "../support/389ds.js";
import { clientAt } from "../support/client.js";
import { READER } from "../support/directory-server.js";
import { MODES } from "../support/followers.js";
import { scrape } from "../support/metrics.js";
import {
  addEntry,
  addGroup,
  addUnit,
  DOMAIN,
  deleteEntry,
  modifyEntry,
  renameEntry,
  SAMBA_START_TIMEOUT_MS,
  type Samba,
  startSamba,
} from "../support/samba.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const ATTRIBUTES = ["objectClass", "title", "member", "memberOf", "seeAlso", "manager", "directReports"];
const OVERLAYS = ["overlay memberof", "overlay refint", "refint_attributes member memberOf seeAlso"];
const DYNLIST = ["overlay dynlist", "dynlist-attrset groupOfURLs memberURL member+memberOf@groupOfNames*"];
const TYPE_NAMES = new Map(Object.entries(ChangeType).map(([name, type]) => [type, name.replace("CHANGE_TYPE_", "")]));
const [OLD, NEW, REST] = ["old", "new", "rest"].map((name) => `ou=${name},${SUFFIX}`);
const [BOB, EVE, KEPT, STAFF] = ["cn=bob", "cn=eve", "cn=kept", "cn=staff"].map((rdn) => `${rdn},${REST}`);
const ada = (top) => `cn=ada,${top}`;
const team = (top) => `cn=team,${top}`;
const nameOf = (dn) => /=([^,]+)/.exec(dn)[1];
const unit = (dn) => addEntry(dn, { objectClass: "organizationalUnit", ou: nameOf(dn) });
const person = (dn, more = {}) => addEntry(dn, { objectClass: "inetOrgPerson", cn: nameOf(dn), sn: "s", ...more });
const group = (dn, member) => addEntry(dn, { objectClass: "groupOfNames", cn: nameOf(dn), member });
/** The servers' set-up picks out the groups by their class, so it must be able to read the values. */
const plain = (records) => records.join("\n").replace(/:: (\S+)/g, (_, value) => `: ${atob(value)}`);
const PEOPLE = [unit(OLD), unit(REST), person(ada(OLD)), person(BOB), person(KEPT), person(EVE, { seeAlso: ada(OLD) })];
const LDIF = plain([...PEOPLE, group(team(OLD), [BOB, ada(OLD)]), group(STAFF, [ada(OLD), EVE])]);
const canonical = ({ dn, attributes }) =>
  `${dn} ${attributes.flatMap(({ name, values }) => values.map((value) => `${name.toLowerCase()}=${value}`)).sort()}`;

/** A watched sidecar in each mode, in which nothing expires. */
async function follow(server, settings = {}) {
  const upstream = { ...server.login, base_dn: SUFFIX, ttl: "1h", negative_ttl: "1h", attributes: ATTRIBUTES };
  Object.assign(upstream, settings);
  async function start(mode) {
    const sidecar = await startSidecar({ config: { upstream: { ...upstream, mode } } });
    const client = clientAt(sidecar.address);
    // On demand, a sidecar may serve before its feed is live, and sends RESET once it is.
    const isLive = async () => (await scrape(sidecar))['ditcache_upstream_feed_state{state="live"}'];
    await eventually(async () => expect(await isLive()).toBe(1), 60_000);
    const watch = client.watch(upstream.base_dn);
    // Every watch begins with a RESET.
    await watch.next();
    const heard = [];
    async function listen() {
      for await (const { type, dn } of watch) heard.push(`${TYPE_NAMES.get(type)} ${dn}`.trim());
    }
    // The watch fails when the test's end closes the client.
    listen().catch(() => {});
    return { sidecar, client, heard };
  }
  const followers = await Promise.all(MODES.map(start));
  return {
    followers,
    /** Asking also caches them. */
    agreeOn: (dns, filters = []) =>
      eventually(async () => {
        const search = (filter) => server.search(upstream.base_dn, filter, upstream.attributes);
        const entries = await search("(objectClass=*)");
        for (const { client } of followers) {
          for (const dn of dns) {
            const [found, expected] = [(await client.getEntry(dn))?.entry, entries.find((entry) => entry.dn === dn)];
            expect(found && canonical(found)).toBe(expected && canonical(expected));
          }
          for (const filter of filters) {
            const found = await client.search(upstream.base_dn, { filter }).toArray();
            expect(found.map(canonical).sort()).toEqual((await search(filter)).map(canonical).sort());
          }
        }
      }, 10_000),
    /** Waits until each watcher has heard these since the last call, and no RESET unless it is among them. */
    async hear(...events) {
      for (const { heard, sidecar } of followers) {
        await eventually(() => expect(heard).toEqual(expect.arrayContaining(events)), 10_000);
        expect(heard.splice(0).includes("RESET"), sidecar.stderr).toBe(events.includes("RESET"));
      }
    },
    async expectStillCached(dn) {
      for (const { sidecar } of followers) {
        expect((await sidecar.cache.GetEntry({ dn, cacheOnly: true })).cached.stale).toBe(false);
        expect(sidecar.logs().filter(({ msg }) => msg === "the mirror is loaded").length).toBeLessThanOrEqual(1);
      }
    },
    /** Waits for the rechecks that follow soon after an event, and forgets what was heard. */
    async settle() {
      await sleep(800);
      for (const { heard } of followers) expect(heard.splice(0)).not.toContain("RESET");
    },
  };
}

describe.each([
  ["OpenLDAP", () => startSlapd({ ldif: LDIF, overlays: OVERLAYS })],
  ["389", () => start389ds({ ldif: LDIF })],
])("%s", (_, start) => {
  test("a move drops its two places and the references into it, and nothing else", async () => {
    const server = await start();
    const { agreeOn, hear, expectStillCached, settle } = await follow(server);
    const dns = [BOB, EVE, STAFF, ...[OLD, NEW].flatMap((top) => [top, ada(top), team(top)])];
    const filters = [OLD, NEW].flatMap((top) => [`(member=${ada(top)})`, `(memberOf=${team(top)})`]);
    await agreeOn([KEPT, ...dns], filters);
    await server.change(renameEntry(OLD, "ou=new"));
    await hear(`SUBTREE_CLEARED ${OLD}`, `SUBTREE_CLEARED ${NEW}`);
    await settle();
    expect(canonical((await server.search(EVE, undefined, ["seeAlso"], "base"))[0])).toContain(ada(NEW));
    await expectStillCached(KEPT);
    await agreeOn(dns, filters);

    await server.change(modifyEntry(STAFF, "delete", { member: ada(NEW) }));
    await hear(`PUT ${ada(NEW)}`);
    await agreeOn(dns, filters);
  });

  test.each([
    ["fetched", ATTRIBUTES],
    ["not fetched", ["objectClass"]],
  ])("watchers hear of lost members, also nested and renamed ones, when memberOf is %s", async (_, attributes) => {
    const server = await start();
    await server.change(modifyEntry(STAFF, "add", { member: [team(OLD), KEPT] }));
    const { hear, settle } = await follow(server, { attributes });
    await server.change(modifyEntry(STAFF, "delete", { member: team(OLD) }));
    await hear(`PUT ${team(OLD)}`, `PUT ${BOB}`);
    await server.change(renameEntry(EVE, "cn=eva"));
    await settle();
    await server.change(modifyEntry(STAFF, "delete", { member: `cn=eva,${REST}` }));
    await hear(`PUT cn=eva,${REST}`);
    await server.change(deleteEntry(STAFF));
    await hear(`PUT ${KEPT}`, `PUT ${ada(OLD)}`);
  });
});

test("groups that move outside the base are followed at their new DNs", async () => {
  const server = await startSlapd({ ldif: LDIF, overlays: OVERLAYS });
  const { agreeOn, hear, settle, expectStillCached } = await follow(server, { base_dn: REST });
  const filters = [`(memberOf=${team(NEW)})`];
  await agreeOn([KEPT, EVE, STAFF], filters);
  await server.change(renameEntry(OLD, "ou=new"));
  await hear(`PUT ${BOB}`, `PUT ${EVE}`, `PUT ${STAFF}`);
  await settle();
  await agreeOn([EVE, STAFF], filters);
  await server.change(modifyEntry(team(NEW), "delete", { member: BOB }));
  await hear(`PUT ${BOB}`);
  await expectStillCached(KEPT);
  await agreeOn([BOB], filters);
});

test("a dynamic group is followed at its new DN, and gains the entries that move into its scope", async () => {
  const dynamic = (dn, base) =>
    addEntry(dn, { objectClass: "groupOfURLs", cn: nameOf(dn), memberURL: `ldap:///${base}??one?(sn=s)` });
  const ldif = plain([...PEOPLE, dynamic(team(OLD), REST), dynamic(STAFF, NEW)]);
  const server = await startSlapd({ ldif, overlays: DYNLIST });
  const { agreeOn, hear, settle } = await follow(server);
  const dns = [BOB, STAFF, team(OLD), team(NEW), ada(NEW)];
  await agreeOn(dns);
  await server.change(renameEntry(OLD, "ou=new"));
  await hear(`PUT ${STAFF}`, `PUT ${BOB}`);
  await settle();
  await agreeOn(dns);
  await server.change(modifyEntry(BOB, "replace", { sn: "other" }));
  await agreeOn(dns);
});

test("everything is dropped when a group that the account is in through another moves", async () => {
  const access = [`access to attrs=title by set="[${team(OLD)}]/member* & user" read`];
  const records = [unit(OLD), unit(REST), person(BOB, { title: "boss" })];
  const ldif = plain([...records, group(STAFF, [READER]), group(team(OLD), [STAFF])]);
  const server = await startSlapd({ ldif, access, overlays: [] });
  const { agreeOn, hear } = await follow(server);
  await agreeOn([BOB], ["(title=boss)"]);
  await server.change(renameEntry(OLD, "ou=new"));
  await hear("RESET");
  await agreeOn([BOB], ["(title=boss)"]);
});

describe("Samba", () => {
  let samba: Samba;
  beforeAll(async () => {
    samba = await startSamba();
  }, SAMBA_START_TIMEOUT_MS);
  afterAll(() => samba?.close());
  const contact = (dn, more = {}) => addEntry(dn, { objectClass: "contact", ...more });

  test.each([
    ["small", 0, "REMOVED", "PUT"],
    ["large", 1000, "SUBTREE_CLEARED", "SUBTREE_CLEARED"],
  ])("a %s subtree moves, and other entries stay cached", { timeout: 180_000 }, async (name, crowd, left, came) => {
    const top = `OU=${name},${DOMAIN}`;
    const [from, to, boss, bob, kept] = ["OU=a", "OU=b", "CN=boss", "CN=bob", "CN=kept"].map((rdn) => `${rdn},${top}`);
    await samba.change(
      [addUnit(top), addUnit(from), ...[boss, bob, kept].map((dn) => contact(dn))],
      [contact(`CN=ada,${from}`, { manager: boss }), addGroup(`CN=team,${from}`, [bob])],
      range(crowd).map((i) => contact(`CN=${i},${from}`)),
    );
    const { agreeOn, hear, settle, expectStillCached } = await follow(samba, { base_dn: top, poll_interval: "50ms" });
    const dns = [boss, bob, `CN=ada,${from}`, `CN=ada,${to}`];
    const filters = [`(memberOf=CN=team,${to})`];
    await agreeOn([kept, ...dns], filters);
    await samba.change(renameEntry(from, "OU=b"));
    await hear(`${left} ${from}`, `${came} ${to}`, `PUT ${boss}`, `PUT ${bob}`);
    await settle();
    await expectStillCached(kept);
    await agreeOn(dns, filters);
  });

  test("watchers hear of a lost member, and of the whole base when a group is deleted", async () => {
    const top = `OU=losses,${DOMAIN}`;
    const [bob, eve, staff] = ["bob", "eve", "staff"].map((cn) => `CN=${cn},${top}`);
    await samba.change(addUnit(top), contact(bob), contact(eve), addGroup(staff, [bob, eve]));
    const { agreeOn, hear, expectStillCached } = await follow(samba, { base_dn: top, poll_interval: "50ms" });
    await agreeOn([top]);
    await samba.change(modifyEntry(staff, "delete", { member: bob }));
    await hear(`PUT ${bob}`);
    await samba.change(deleteEntry(staff));
    await hear(`SUBTREE_CLEARED ${top}`);
    await expectStillCached(top);
  });
});
