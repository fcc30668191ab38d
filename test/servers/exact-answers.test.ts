// Directories on which a cache that trusted its own copies would answer wrongly. The right answer is ldapsearch's.
import { describe, expect, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { clientAt } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { eventually, range, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const base64 = (text) => Buffer.from(text).toString("base64");
const record = (dn, attributes) =>
  [["dn", dn], ...Object.entries(attributes)]
    .flatMap(([name, values]) => [values].flat().map((value) => `${name}:: ${base64(value)}\n`))
    .concat("\n")
    .join("");
const user = (uid, parent = SUFFIX) => `uid=${uid},${parent}`;
const person = (uid, more = {}, parent = SUFFIX) =>
  record(user(uid, parent), { objectClass: "inetOrgPerson", uid, cn: "c", sn: "s", ...more });
const unit = (ou) => record(`ou=${ou},${SUFFIX}`, { objectClass: "organizationalUnit", ou });
const replace = (dn, name, value) => `dn:: ${base64(dn)}\nchangetype: modify\nreplace: ${name}\n${name}: ${value}\n\n`;
const remove = (dn) => `dn:: ${base64(dn)}\nchangetype: delete\n\n`;

async function follow(server, mode, more = {}) {
  const upstream = { ...server.login, base_dn: SUFFIX, mode, ttl: "1h", negative_ttl: "1h", ...more };
  const sidecar = await startSidecar({ config: { upstream } });
  const client = clientAt(sidecar.address);
  const requests = async () => (await scrape(sidecar))['ditcache_upstream_requests_total{outcome="ok"}'];
  const follower = {
    ...{ sidecar, client, requests },
    async values(dn, name) {
      const { cached, absent } = await client.lookUp(dn, { attributes: [name] });
      return cached ? cached.entry.attributes.flatMap(({ values }) => values) : absent && "absent";
    },
    async found(filter, base = SUFFIX, options = {}) {
      const results = client.search(base, { filter, ...options });
      return { dns: (await results.toArray()).map(({ dn }) => dn).sort(), complete: results.complete };
    },
    async agrees(filter, base = SUFFIX) {
      const dns = (await server.search(base, filter, ["1.1"])).map(({ dn }) => dn).sort();
      expect(await follower.found(filter, base), filter).toEqual({ dns, complete: true });
    },
    /** Waits until a new search costs the directory nothing. Each try has another filter, so no cached result helps. */
    async answersAlone(filter, base = SUFFIX) {
      await eventually(async () => {
        const before = await requests();
        await follower.found(filter, base, { sizeLimit: 1000 + tries++ });
        expect(await requests()).toBe(before);
      });
    },
    health: async (component) =>
      (await client.admin.getStats()).components.find((each) => each.component === component),
  };
  return follower;
}
let tries = 0;

describe.each(["on_demand", "mirror"])("%s", (mode) => {
  test("entries whose DNs share a key stay apart, in every call and through changes", async () => {
    const [sharp, double] = ["weiß", "weiss"];
    const below = (name) => `ou=${name},${SUFFIX}`;
    const slapd = await startSlapd({ ldif: person(sharp) + unit(sharp) + person("a", {}, below(sharp)) });
    const { client, values, agrees, found } = await follow(slapd, mode);
    const uids = () => Promise.all([sharp, double, sharp].map((uid) => values(user(uid), "uid")));
    for (const _ of range(2)) expect(await uids()).toEqual([[sharp], "absent", [sharp]]);
    expect(await client.containsEntry(user(double))).toBe(false);
    expect(await client.lockEntry(user(double), "read")).toBeUndefined();
    await agrees("(uid=a)", below(sharp));
    expect(await found("(uid=a)", below(double))).toEqual({ dns: [], complete: false });
    expect((await found("", below(double), { cacheOnly: true })).dns).toEqual([]);
    await client.clearSubtree(below(double));
    await eventually(() => agrees("(uid=a)"));
    expect(await values(user("a", below(sharp)), "uid")).toEqual(["a"]);

    await slapd.change(person(double));
    await eventually(async () => expect(await uids()).toEqual([[sharp], [double], [sharp]]));
    for (const filter of ["(uid=*)", `(uid=${sharp})`, `(uid=${double})`, `(uid=${sharp})`, "(uid=*)"])
      await agrees(filter);

    await slapd.change(remove(user(sharp)));
    await eventually(async () => expect(await uids()).toEqual(["absent", [double], "absent"]));
    await agrees("(uid=*)");
  });

  test("an attribute that is not fetched is read when it is named, and follows changes", async () => {
    const group = `cn=g,${SUFFIX}`;
    const ldif = person("a") + person("b") + record(group, { objectClass: "groupOfNames", cn: "g", member: user("a") });
    const slapd = await startSlapd({ ldif: ldif.replace(/^member:: .*/m, `member: ${user("a")}`) });
    const { client, values, requests } = await follow(slapd, mode);
    const [{ attributes }] = await slapd.search(SUFFIX, "(uid=a)", ["entryUUID"]);
    const [match] = await client.search(SUFFIX, { filter: "(uid=a)", attributes: ["entryUUID"] }).toArray();
    expect(match.attributes).toEqual(attributes);
    expect([await values(user("a"), "memberOf"), await values(user("x"), "memberOf")]).toEqual([[group], "absent"]);
    await eventually(async () => {
      const before = await requests();
      await values(user("a"), "memberOf");
      expect(await requests()).toBe(before);
    });
    expect((await client.getEntry(user("a"))).entry.attributes.map(({ name }) => name)).not.toContain("memberOf");
    expect(await client.lookUp(user("a"), { attributes: ["memberOf"], cacheOnly: true })).toMatchObject({
      cached: undefined,
      absent: false,
    });

    await slapd.change(replace(group, "member", user("b")));
    await eventually(async () => expect(await values(user("a"), "memberOf")).toEqual([]));
  });

  test("a password that the account may read is neither given nor tested", async () => {
    const access = ["access to attrs=userPassword by users read by anonymous auth"];
    const slapd = await startSlapd({ ldif: person("a", { userPassword: "guess" }), access });
    const { client, found } = await follow(slapd, mode);
    const { attributes } = (await client.getEntry(user("a"), { attributes: ["*", "+", "userPassword"] })).entry;
    expect(attributes.map(({ name }) => name).filter((name) => /^entryUUID|^userP/.test(name))).toEqual(["entryUUID"]);
    await expect(found("(userPassword=guess)")).rejects.toThrow(/filter: userPassword can hold secrets/);
  });

  test("a referral makes the searches across it incomplete, for as long as it exists", async () => {
    const slapd = await startSlapd({ ldif: person("a") + unit("local") });
    const { client, found, agrees, answersAlone } = await follow(slapd, mode);
    const branch = `ou=branch,${SUFFIX}`;
    const ref = `ldap://127.0.0.1:1/${branch}`;
    await agrees("(uid=*)");
    await slapd.change(record(branch, { objectClass: ["referral", "extensibleObject"], ou: "branch", ref }));
    await eventually(async () => expect(await found("(uid=*)")).toEqual({ dns: [user("a")], complete: false }));
    for (const dn of [branch, user("b", branch)]) await expect(client.getEntry(dn)).rejects.toThrow(/referral/);
    await agrees("(uid=*)", `ou=local,${SUFFIX}`);
    if (mode === "mirror") await answersAlone("(uid=*)");

    await slapd.change(`dn: ${branch}\ncontrol: 2.16.840.1.113730.3.4.2\nchangetype: delete\n`);
    await eventually(() => agrees("(uid=*)"));
  });

  test("a second database below the base is asked, kept for ttl, and left out of searches from above", async () => {
    const partners = `ou=partners,${SUFFIX}`;
    const slapd = await startSlapd({ ldif: person("a"), below: partners });
    await slapd.change(unit("partners") + person("p", { title: "old" }, partners));
    const { values, agrees } = await follow(slapd, mode, { ttl: "500ms" });
    expect(await values(user("p", partners), "title")).toEqual(["old"]);
    for (const base of [SUFFIX, partners]) await agrees("(uid=*)", base);
    await slapd.change(replace(user("p", partners), "title", "new") + person("q", {}, partners));
    await eventually(async () => expect(await values(user("p", partners), "title")).toEqual(["new"]));
    await eventually(() => agrees("(uid=*)", partners));
  });

  test("a search below a base that does not exist says so", async () => {
    const { client } = await follow(await startSlapd({ ldif: person("a") }), mode);
    for (const _ of range(2)) {
      const results = client.search(`ou=mistyped,${SUFFIX}`);
      expect([await results.toArray(), results.complete, results.noSuchBase]).toEqual([[], false, true]);
    }
  });
});

describe("a mirror", () => {
  const filters = ["(title=x)", "(title=*)", "(!(title=x))", "(!(title=*))", "(|(uid=b)(title=x))"];

  test.each([
    ["searched but not read", "access to attrs=title by users search"],
    ["read but not searched", "access to attrs=title by users =r"],
    ["neither read nor searched", "access to attrs=title by * none"],
    ["hidden on one entry", `access to dn.base="${user("a")}" attrs=title by * none`],
  ])("agrees about an attribute that may be %s", async (_, rule) => {
    const ldif = person("a", { title: "x" }) + person("b", { title: "y" }) + person("c");
    const { agrees, answersAlone, requests } = await follow(await startSlapd({ ldif, access: [rule] }), "mirror");
    for (const filter of filters) await agrees(filter);
    // The check for this attribute comes after those for the title.
    await answersAlone("(!(sn=x))");
    const before = await requests();
    for (const filter of filters) await agrees(`(&${filter})`);
    expect(await requests()).toBeGreaterThan(before);
  });

  test("stops judging an attribute as soon as one entry gets a value that cannot be read", async () => {
    const slapd = await startSlapd({ ldif: person("a"), access: ["access to attrs=title by users search"] });
    const { agrees, answersAlone, found, values, health } = await follow(slapd, "mirror");
    await answersAlone("(title=x)");
    await slapd.change(replace(user("a"), "title", "x") + replace(user("a"), "sn", "new"));
    await eventually(async () => expect(await values(user("a"), "sn")).toEqual(["new"]));
    expect((await found("(title=x)")).dns).toEqual([user("a")]);
    await agrees("(!(title=x))");
    expect((await health("mirror")).summary).toContain("searches on title");
  });

  test("does not call a DN absent that the directory takes for one with another key", async () => {
    const slapd = await startSlapd({ ldif: person("İlse") });
    const { values } = await follow(slapd, "mirror");
    expect(await slapd.search(user("ilse"))).toHaveLength(1);
    expect(await values(user("ilse"), "uid")).toEqual(["İlse"]);
  });

  test("on 389, a subentry can be read, and is found only by a search for its class", async () => {
    const policy = (cn) => record(`cn=${cn},${SUFFIX}`, { objectClass: ["ldapSubentry", "extensibleObject"], cn });
    const server = await start389ds({ ldif: person("a") });
    await server.change(policy("early"));
    const { values, agrees, answersAlone } = await follow(server, "mirror");
    await server.change(policy("late"));
    for (const cn of ["early", "late"])
      await eventually(async () => expect(await values(`cn=${cn},${SUFFIX}`, "cn")).toEqual([cn]));
    await answersAlone("(cn=*)");
    for (const filter of ["(cn=*)", "(objectClass=ldapSubentry)"]) await agrees(filter);
  });

  test("says why it is not whole, and what to change", async () => {
    const slapd = await startSlapd({
      ldif: range(20)
        .map((i) => person(`${i}`))
        .join(""),
      sizeLimit: 10,
    });
    const { health } = await follow(slapd, "mirror");
    expect(await health("mirror")).toMatchObject({
      cause: expect.stringContaining("size limit"),
      advice: expect.stringContaining("size=unlimited"),
    });
  });
});

test("a base_dn that does not exist is reported until it does", async () => {
  const slapd = await startSlapd({});
  const { health, sidecar } = await follow(slapd, "on_demand", { base_dn: `ou=late,${SUFFIX}` });
  expect((await health("directory")).cause).toContain(
    `base_dn does not exist, or the account may not see it: ou=late,${SUFFIX}`,
  );
  expect(sidecar.logs().filter(({ msg }) => msg.includes("does not exist"))).toHaveLength(1);
  await slapd.change(unit("late"));
  await eventually(async () => expect((await health("directory")).cause).toBe(""));
});
