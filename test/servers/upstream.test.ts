import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { status } from "../../src/client/index.js";
import { start389ds } from "../support/389ds.js";
import { clientAt, description, startRelay } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { ANY_LDAP_PORT, CACHED_SEARCHES, connectLdap, ldapUrlsOf, searchThrough } from "../support/raw-ldap.js";
import { eventually, range, startSidecar, tempDir } from "../support/sidecar.js";
import { startSlapd } from "../support/slapd.js";

const SUFFIX = "dc=example,dc=com";
const ATTRIBUTES = ["uid", "cn", "ou", "description", "member", "memberOf"];

const unit = (name) => `dn: ou=${name},${SUFFIX}\nobjectClass: organizationalUnit\nou: ${name}\n`;
const personLines = (uid) => `objectClass: inetOrgPerson\nuid: ${uid}\ncn: c\nsn: s\ndescription: old\n`;
const user = (i) => `uid=u${i},ou=a,${SUFFIX}`;
const group = (i) => `cn=g${i},${SUFFIX}`;
const modify = (dn, how, name, value) => `dn: ${dn}\nchangetype: modify\n${how}: ${name}\n${name}: ${value}\n`;
const LDIF = [
  ...["a", "b"].map(unit),
  ...range(8).map((i) => `dn: ${user(i)}\n${personLines(`u${i}`)}`),
  ...range(2).map((i) => `dn: ${group(i)}\nobjectClass: groupOfNames\ncn: g${i}\nmember: cn=nobody\n`),
].join("\n");

function startOn(server, upstream = {}, options = {}) {
  const login = {
    urls: [server.url],
    bind_dn: server.bindDn,
    bind_password_file: server.passwordFile,
    base_dn: SUFFIX,
  };
  return startSidecar({
    config: { upstream: { ...login, attributes: ATTRIBUTES, ...upstream }, ldap: ANY_LDAP_PORT },
    ...options,
  });
}

const canonical = ({ dn, attributes }) =>
  `${dn} ${attributes.flatMap(({ name, values }) => values.map((value) => `${name}=${value}`)).sort()}`.toLowerCase();

/** One change, drawn to suit what the directory holds now. */
function drawChange(entries, [kind, a, b], serial) {
  const pick = (prefix, at) => {
    const found = entries.filter(({ dn }) => dn.startsWith(prefix)).sort((x, y) => x.dn.localeCompare(y.dn));
    return found[at % found.length];
  };
  const [person, team, parent] = [pick("uid=", a), pick("cn=g", b), pick("ou=", b)];
  const rename = (dn, rdn, below = "") =>
    `dn: ${dn}\nchangetype: modrdn\nnewrdn: ${rdn}\ndeleteoldrdn: 1\n${below && `newsuperior: ${below}\n`}`;
  if (kind === "add" || !person)
    return `dn: uid=n${serial},${parent.dn}\nchangetype: add\n${personLines(`n${serial}`)}`;
  if (kind === "modify") return modify(person.dn, "replace", "description", `v${serial}`);
  if (kind === "delete") return `dn: ${person.dn}\nchangetype: delete\n`;
  if (kind === "rename") return rename(person.dn, `uid=r${serial}`, parent.dn);
  if (kind === "move") return rename(parent.dn, `ou=m${serial}`);
  return modify(team.dn, canonical(team).includes(`member=${person.dn}`) ? "delete" : "add", "member", person.dn);
}

describe.each([
  ["OpenLDAP", startSlapd, "sync"],
  ["389 Directory Server", start389ds, "persistent_search"],
])("%s", (_, startServer, feed) => {
  test("after random changes, cuts and a restart, both modes answer as ldapsearch does, over gRPC and LDAP", {
    timeout: 300_000,
  }, async () => {
    const server = await startServer({ ldif: LDIF });
    const relay = await startRelay(`127.0.0.1:${server.port}`);
    const lasting = { urls: [`ldap://${relay.address}`], ttl: "1h", negative_ttl: "1h", indexes: ["uid", "member"] };
    const sidecars = await Promise.all(["on_demand", "mirror"].map((mode) => startOn(server, { ...lasting, mode })));
    const clients = sidecars.map(({ address }) => clientAt(address));
    for (const sidecar of sidecars) expect(sidecar.logs()).toContainEqual(expect.objectContaining({ feed }));

    const everSeen = new Set();
    const everything = () => server.search(SUFFIX, "(objectClass=*)", ATTRIBUTES);
    async function compare() {
      const entries = await everything();
      for (const { dn } of entries) everSeen.add(dn);
      const filters = [
        "(description=old)",
        `(memberOf=${group(0)})`,
        `(member=${user(1)})`,
        "(|(uid=u2)(uid=u3))",
        "(uid=n*)",
      ];
      const results = await Promise.all(filters.map((filter) => server.search(SUFFIX, filter, ATTRIBUTES)));
      for (const client of clients) {
        for (const dn of everSeen) {
          const { cached, stale } = await client.lookUp(dn);
          const expected = entries.find((entry) => entry.dn === dn);
          expect([cached && canonical(cached.entry), cached?.stale ?? stale]).toEqual([
            expected && canonical(expected),
            false,
          ]);
        }
        for (const [i, filter] of filters.entries()) {
          const search = client.search(SUFFIX, { filter });
          const found = (await search.toArray()).map(canonical).sort();
          expect([filter, found, search.complete]).toEqual([filter, results[i].map(canonical).sort(), true]);
        }
      }
      for (const sidecar of sidecars) {
        for (const [i, filter] of filters.entries()) {
          const found = await searchThrough(sidecar, server, SUFFIX, filter, ATTRIBUTES, i % 2 === 0 ? 3 : 0);
          expect([filter, found.map(canonical).sort()]).toEqual([filter, results[i].map(canonical).sort()]);
        }
      }
    }

    const kinds = fc.constantFrom("add", "modify", "delete", "rename", "move", "member", "member", "member");
    const changes = fc.sample(fc.tuple(kinds, fc.nat(), fc.nat()), { numRuns: 48, unbiased: true });
    // 389 itself goes on giving the old DNs for the children of a subtree that has moved twice.
    if (startServer === start389ds)
      for (const move of changes.filter(([kind]) => kind === "move").slice(1)) move[0] = "rename";
    await eventually(compare);
    for (const round of range(16)) {
      if (round % 4 === 1) Object.assign(relay, { isRefusing: true }).cut();
      if (round === 9) await server.stop().then(() => server.start());
      for (const i of range(3).map((step) => 3 * round + step))
        await server.change(drawChange(await everything(), changes[i], i));
      relay.isRefusing = false;
      await eventually(compare);
    }
    for (const sidecar of sidecars) expect((await scrape(sidecar))[CACHED_SEARCHES]).toBeGreaterThan(0);
    const client = await connectLdap(ldapUrlsOf(sidecars[0])[0]);
    expect(await client.bind(server.bindDn, `${server.password}\0wrong`)).toBe(49);
  });
});

test("a silently dead connection marks answers stale, and nothing is missed on return", async () => {
  const server = await startSlapd({ ldif: LDIF });
  const relay = await startRelay(`127.0.0.1:${server.port}`);
  const sidecar = await startOn(server, { urls: [`ldap://${relay.address}`], heartbeat: "100ms", timeout: "500ms" });
  const client = clientAt(sidecar.address);
  await client.getEntry(user(0));
  relay.isMute = true;
  await server.change(modify(user(0), "replace", "description", "new"));
  await eventually(async () => expect((await client.getEntry(user(0))).stale).toBe(true));
  await expect(client.getEntry(user(1))).rejects.toMatchObject({ code: status.UNAVAILABLE });
  expect(await scrape(sidecar)).toMatchObject({ 'ditcache_upstream_feed_state{state="down"}': 1 });
  expect((await fetch(`${sidecar.http}/readyz`)).status).toBe(200);
  relay.cut();
  await eventually(async () => expect(description(await client.getEntry(user(0)))).toBe("new"));
  expect((await scrape(sidecar))['ditcache_upstream_requests_total{outcome="ok"}']).toBeGreaterThan(1);
});

test("a miss that waits for the directory holds up no hit of our client, and keeps its place in a batch", async () => {
  const server = await startSlapd({ ldif: LDIF });
  const sidecar = await startOn(server, { timeout: "60s" });
  const client = clientAt(sidecar.address);
  await client.getEntry(user(0));
  const dns = [user(1), user(0), user(99), "o=outside", user(2)];
  const { results } = await sidecar.cache.Batch({ operations: dns.map((dn) => ({ get: { dn } })) });
  expect(results.map(({ get }) => get.cached?.entry.dn ?? get.absent)).toEqual([
    user(1),
    user(0),
    true,
    false,
    user(2),
  ]);

  const relay = await startRelay(`127.0.0.1:${server.port}`);
  const slowed = clientAt((await startOn(server, { urls: [`ldap://${relay.address}`], timeout: "60s" })).address);
  await slowed.getEntry(user(0));
  relay.isMute = true;
  const [miss, hit] = [slowed.getEntry(user(1)).catch((error) => error.code), slowed.getEntry(user(0))];
  expect(description(await hit)).toBe("old");
  relay.cut();
  expect(await miss).toBeDefined();
});

test("restored entries are stale until the directory is back, and gone once nobody follows it", async () => {
  const server = await startSlapd({ ldif: LDIF });
  const disk = { args: ["--data-dir", tempDir()], levels: [{ name: "d", type: "disk", persistent: true }] };
  const first = await startOn(server, {}, disk);
  await first.read(user(0));
  await first.stop();
  await server.change(modify(user(0), "replace", "description", "new"));
  await server.stop();

  const second = await startOn(server, {}, disk);
  expect((await second.cache.GetEntry({ dn: user(0) })).cached.stale).toBe(true);
  await server.start();
  await eventually(async () => expect(await second.read(user(0))).toBe("new"));
  await second.stop();
  expect(await (await startSidecar(disk)).read(user(0))).toBeUndefined();
});

test("without a feed the log says so, and ttl applies", async () => {
  const server = await startSlapd({ ldif: LDIF, syncprov: false });
  const sidecar = await startOn(server, { ttl: "200ms" });
  expect(sidecar.stderr).toContain("there is no change feed");
  expect((await sidecar.cache.GetEntry({ dn: user(0) })).cached).toMatchObject({ stale: false, level: "default" });
  await server.change(modify(user(0), "replace", "description", "new"));
  await eventually(async () => expect(await sidecar.read(user(0))).toBe("new"));
});
