import { describe, expect, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { startRelay } from "../support/client.js";
import { clientOf, recordFeed } from "../support/scripted-ldap.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const BASE = `ou=base,${SUFFIX}`;
const at = (rdns) => `${rdns},${BASE}`;
const first = (dn) => dn.split(",")[0].replace("=", ": ");
const unit = (dn) => `dn: ${dn}\nobjectClass: organizationalUnit\n${first(dn)}\n\n`;
const person = (dn) => `dn: ${dn}\nobjectClass: inetOrgPerson\n${first(dn)}\ncn: c\nsn: s\n\n`;
const modify = (dn, text = "new") => `dn: ${dn}\nchangetype: modify\nreplace: sn\nsn: ${text}\n\n`;
const remove = (dn) => `dn: ${dn}\nchangetype: delete\n\n`;
function rename(from, to) {
  const [rdn, ...parent] = to.split(",");
  return `dn: ${from}\nchangetype: modrdn\nnewrdn: ${rdn}\ndeleteoldrdn: 1\nnewsuperior: ${parent}\n\n`;
}
const people = ["uid=k,ou=t", "uid=a", "uid=b", "uid=c", "uid=z"].map((rdns) => person(at(rdns)));
const ldif = [unit(BASE), unit(at("ou=t")), ...people].join("");

async function follow(server, kind, base = BASE) {
  const relay = await startRelay(server.url);
  const record = recordFeed(clientOf({ ...server, url: `ldap://${relay.address}` }), base);
  expect(await record.until("live")).toEqual([`live ${kind} afresh`]);
  const short = (events) => events.map((event) => event.replaceAll(`,${BASE}`, ""));
  return {
    record,
    async after(change, last) {
      await server.change(change);
      return short(await record.until(last));
    },
    async afterBreak(meanwhile) {
      relay.isRefusing = true;
      relay.cut();
      await meanwhile();
      relay.isRefusing = false;
      return short(await record.until("live"));
    },
  };
}

describe.each([
  ["slapd", "sync", () => startSlapd({ ldif })],
  ["389", "persistent_search", () => start389ds({ ldif })],
])("%s by %s", (_, kind, start) => {
  test("reports each kind of change", async () => {
    const { after } = await follow(await start(), kind);
    expect(await after(person(at("uid=n")), "put")).toEqual(["put uid=n"]);
    expect(await after(modify(at("uid=n")), "put")).toEqual(["put uid=n"]);
    expect(await after(rename(at("uid=n"), at("uid=m")), "put")).toEqual(["removed uid=n", "put uid=m"]);
    expect(await after(rename(at("uid=m"), `uid=m,${SUFFIX}`), "removed")).toEqual(["removed uid=m"]);
    expect(await after(rename(`uid=m,${SUFFIX}`, at("uid=m")), "put")).toEqual(["put uid=m"]);
    expect(await after(rename(at("ou=t"), at("ou=u")), "moved")).toEqual(["moved ou=t ou=u"]);
    expect(await after(remove(at("uid=k,ou=u")), "removed")).toEqual(["removed uid=k,ou=u"]);
    const group = `dn: ${at("cn=g")}\nobjectClass: groupOfNames\ncn: g\nmember: ${at("uid=a")}\n`;
    expect(await after(group, "put cn=g")).toContain("put cn=g uid=a");
  });

  test("reports subtrees that leave and enter the base, and the base's own rename", async () => {
    const { after, record } = await follow(await start(), kind);
    expect(await after(rename(at("ou=t"), `ou=t,${SUFFIX}`), "moved")).toEqual([expect.stringMatching(/^moved ou=t /)]);
    expect(await after(rename(`ou=t,${SUFFIX}`, at("ou=v")), "moved")).toEqual([expect.stringMatching(/ ou=v$/)]);
    if (kind === "sync") await record.until("live sync afresh");
    // 389 2.3 names this entry by a DN that it no longer has.
    const [deletion] = await after(remove(at("uid=k,ou=v")), "");
    expect(["removed uid=k,ou=v", ...(kind === "sync" ? [] : [`moved uid=k,ou=t,${SUFFIX} away`])]).toContain(deletion);
    await after(rename(BASE, `ou=away,${SUFFIX}`), "down");
    if (kind === "sync") await record.until("refused");
    else await record.until("live");
    await after(rename(`ou=away,${SUFFIX}`, BASE), `live ${kind} afresh`);
    expect(await after(modify(at("uid=a")), "put")).toEqual(["put uid=a"]);
  });

  test("comes back after a restart", async () => {
    const server = await start();
    const { after, afterBreak } = await follow(server, kind);
    const events = await afterBreak(() => server.stop().then(server.start));
    expect(events).toEqual(["down", kind === "sync" ? "live sync resumed" : "live persistent_search afresh"]);
    expect(await after(modify(at("uid=a")), "put")).toEqual(["put uid=a"]);
  });
});

test.each([
  ["slapd's present phase", () => startSlapd({ ldif })],
  ["slapd's session log", () => startSlapd({ ldif, sessionLog: true })],
  ["389's changelog", () => start389ds({ ldif, sync: true })],
])("sync catches up from %s", async (_, start) => {
  const server = await start();
  const { after, afterBreak } = await follow(server, "sync", SUFFIX);
  await after(modify(at("uid=z")), "put");
  const changes = [remove(at("uid=a")), remove(at("uid=b")), person(at("uid=b")), rename(at("uid=c"), at("uid=d"))];
  const events = await afterBreak(() => server.change(changes.join("")));
  expect(events.toSorted()).toEqual([
    ...["down", "live sync resumed", "put uid=b", "put uid=d"],
    ...["removed uid=a", "removed uid=b", "removed uid=c"],
  ]);
  expect(events.indexOf("removed uid=b")).toBeLessThan(events.indexOf("put uid=b"));
  expect((await afterBreak(() => server.change(rename(at("ou=t"), at("ou=u"))))).at(-1)).toBe("live sync afresh");
});

test.each([
  ["left alone", ""],
  ["written to", modify(at("uid=b"))],
])("sync starts afresh with a slapd that was restored from a backup and %s", async (_, change) => {
  const server = await startSlapd({ ldif });
  const backup = await server.backUp();
  const { after, afterBreak } = await follow(server, "sync");
  await after(modify(at("uid=a")), "put");
  const events = await afterBreak(async () => {
    await server.stop();
    await server.restore(backup);
    await server.start();
    await server.change(change);
  });
  expect(events.at(-1)).toBe("live sync afresh");
});

test.each([
  [{ syncprov: false }, /offers no change feed/],
  [{ sizeLimit: 2 }, /sizeLimitExceeded/],
])("slapd with %j refuses", async (options, cause) => {
  const record = recordFeed(clientOf(await startSlapd({ ldif, ...options })), BASE);
  expect([await record.until("refused"), record.causes]).toEqual([["refused"], [expect.stringMatching(cause)]]);
});
