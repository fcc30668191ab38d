import { describe, expect, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { clientAt } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { startRedis } from "../support/redis.js";
import { eventually, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const PEOPLE = `ou=people,${SUFFIX}`;
const USER = `uid=u,${PEOPLE}`;
const GROUP = `cn=admins,${SUFFIX}`;
const ldif = [
  `dn: ${PEOPLE}\nobjectClass: organizationalUnit\nou: people\n`,
  `dn: ${USER}\nobjectClass: inetOrgPerson\nuid: u\ncn: c\nsn: s\n`,
  `dn: ${GROUP}\nobjectClass: groupOfNames\ncn: admins\nmember: cn=nobody\n`,
].join("\n");
const membership = (how) => `dn: ${GROUP}\nchangetype: modify\n${how}: member\nmember: ${USER}\n`;

async function clientsOn(server, upstream) {
  const login = { urls: [server.url], bind_dn: server.bindDn, bind_password_file: server.passwordFile };
  const start = (mode) => startSidecar({ config: { upstream: { ...login, ...upstream, mode } } });
  return (await Promise.all(["on_demand", "mirror"].map(start))).map(({ address }) => clientAt(address));
}

describe.each([
  ["OpenLDAP", startSlapd],
  ["389 Directory Server", start389ds],
])("%s", (_, startServer) => {
  test.each([
    ["the group lies outside the base", { base_dn: PEOPLE, attributes: ["*", "memberOf"] }],
    ["no entry had it before", { base_dn: SUFFIX, attributes: startServer === startSlapd ? ["uid", "+"] : ["*"] }],
  ])("memberOf stays fresh though %s", async (_, upstream) => {
    const server = await startServer({ ldif });
    const clients = await clientsOn(server, upstream);
    async function expectGroups(groups) {
      for (const client of clients) {
        const { entry } = await client.getEntry(USER, { attributes: ["memberOf"] });
        expect(entry.attributes.flatMap(({ values }) => values)).toEqual(groups);
      }
    }
    await expectGroups([]);
    await server.change(membership("add"));
    await eventually(() => expectGroups([GROUP]));
    await server.change(membership("delete"));
    await eventually(() => expectGroups([]));
  });
});

test("a mirror goes on answering searches after it hears of a DN that the directory refers elsewhere", async () => {
  const partners = `ou=partners,${SUFFIX}`;
  const referral = `dn: ${partners}\nobjectClass: referral\nobjectClass: extensibleObject\nou: partners\nref: ldap://127.0.0.1:1/o=p\n`;
  const server = await startSlapd({ ldif: `${ldif}\n${referral}` });
  for (const client of await clientsOn(server, { base_dn: SUFFIX })) {
    await client.removeEntry(`uid=guest,${partners}`);
    for (const base of [SUFFIX, PEOPLE]) {
      const search = client.search(base, { filter: "(uid=u)" });
      // Only the search of the suffix meets the referral.
      expect([(await search.toArray()).map(({ dn }) => dn), search.complete]).toEqual([[USER], base === PEOPLE]);
    }
  }
});

test("a sidecar takes no entry from Redis that names a group outside the base that has changed since", async () => {
  const [server, redis] = await Promise.all([startSlapd({ ldif }), startRedis()]);
  await server.change(membership("add"));
  const login = { urls: [server.url], bind_dn: server.bindDn, bind_password_file: server.passwordFile };
  const config = {
    upstream: { ...login, base_dn: PEOPLE, attributes: ["uid", "memberOf"] },
    shared: { url: redis.url },
  };
  const [lender, borrower] = await Promise.all([startSidecar({ config }), startSidecar({ config })]);
  await lender.read(USER);
  await eventually(async () => expect(await redis.client.keys("*:dn:*")).toHaveLength(1));
  await lender.stop();
  await server.change(membership("delete"));
  await eventually(async () => expect((await scrape(borrower)).ditcache_upstream_feed_events_total).toBe(1));
  expect((await borrower.cache.GetEntry({ dn: USER })).cached.entry.attributes).toMatchObject([{ name: "uid" }]);
});

test("without a feed, a search of the cache alone is marked stale once a match is past its ttl", async () => {
  const server = await startSlapd({ ldif, syncprov: false, access: [`access to dn.subtree="${PEOPLE}" by * read`] });
  const upstream = { urls: [server.url], base_dn: SUFFIX, ttl: "100ms", stale_if_error: "1h" };
  const sidecar = await startSidecar({ config: { upstream } });
  await sidecar.read(USER);
  for (const request of [{ baseDn: PEOPLE, cacheOnly: true }, { baseDn: "" }])
    await eventually(async () =>
      expect(await sidecar.cache.Search(request)).toMatchObject([{ entries: [{ dn: USER }], stale: true }]),
    );
});
