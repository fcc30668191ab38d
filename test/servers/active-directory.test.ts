// The sidecar on a Samba domain controller, as an ordinary account. The right answer is that of ldapsearch.
import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { keyOrNone } from "../../src/ldap/dn/dn.js";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { DirectorySchema, SUBSCHEMA_ATTRIBUTES } from "../../src/ldap/schema/directory-schema.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../src/ldap/work.js";
import { LdapClient } from "../../src/sources/directory/client/ldap-client.js";
import { DIALECT_ATTRIBUTES, dialectOf, readDialect } from "../../src/sources/directory/read-dialect.js";
import { hexEscape } from "../ldap/arbitraries.js";
import { clientAt } from "../support/client.js";
import { run } from "../support/ldap-tools.js";
import { scrape } from "../support/metrics.js";
import {
  addEntry,
  addGroup,
  addUnit,
  addUser,
  DISABLED,
  DOMAIN,
  ENABLED,
  modifyEntry,
  PASSWORD,
  SAMBA_START_TIMEOUT_MS,
  type Samba,
  startSamba,
} from "../support/samba.js";
import { scaled } from "../support/seed.js";
import { eventually, range, startSidecar, status, tempFile } from "../support/sidecar.js";

const [ALL_BITS, ANY_BIT, IN_CHAIN] = [803, 804, 1941].map((last) => `:1.2.840.113556.1.4.${last}:=`);
const STAFF = `OU=Staff,${DOMAIN}`;
const [ANN, BOB, OPS, ALL] = ["Ann Lee", "Roe\\, Bob", "Ops", "All"].map((cn) => `CN=${cn},${STAFF}`);

let samba: Samba;
beforeAll(async () => {
  samba = await startSamba();
  await samba.change(
    addUnit(STAFF),
    addUser(ANN, "ann", { userPrincipalName: "ann@example.com", sn: "Müller", mail: "ann@example.com" }),
    addUser(BOB, "bob", { userAccountControl: DISABLED, manager: ANN }),
    addGroup(OPS, [ANN, BOB]),
    addGroup(ALL, [OPS]),
  );
}, SAMBA_START_TIMEOUT_MS);
afterAll(() => samba?.close());

function clientOf(bindDn = samba.bindDn, bindPasswordFile = samba.passwordFile) {
  const settings = { urls: [samba.url], bindDn, bindPasswordFile, timeoutMs: 30_000, maxRequests: 8 };
  const client = new LdapClient(settings, standardSchema, pino({ enabled: false }));
  onTestFinished(() => client.close());
  return client;
}

async function readSchema() {
  const client = clientOf();
  const dialect = dialectOf(await readDialect(client, await client.read("", DIALECT_ATTRIBUTES)));
  const subschema = await client.read(`CN=Aggregate,CN=Schema,CN=Configuration,${DOMAIN}`, SUBSCHEMA_ATTRIBUTES);
  return runToCompletion(DirectorySchema.read(subschema, standardSchema, dialect));
}

const linesOf = (entries) =>
  entries
    .flatMap(({ dn, attributes }) => [
      dn,
      ...attributes.flatMap(({ name, values, binaryValues }) =>
        [...values, ...binaryValues].map(
          (value) => `${dn} ${name.toLowerCase()} ${Buffer.from(value).toString("hex")}`,
        ),
      ),
    ])
    .sort();

let tries = 0;
async function follow(mode, more = {}) {
  const upstream = { ...samba.login, base_dn: DOMAIN, mode, ttl: "1h", negative_ttl: "1h", timeout: "30s", ...more };
  const sidecar = await startSidecar({ config: { upstream: { change_feed: "none", ...upstream } } });
  const client = clientAt(sidecar.address);
  const requests = async () => (await scrape(sidecar))['ditcache_upstream_requests_total{outcome="ok"}'];
  const follower = {
    ...{ sidecar, client, requests },
    async searchAgrees(base, filter, attributes = ["1.1"], scope = "sub") {
      const request = { baseDn: base, filter, attributes, scope: scope === "sub" ? "SCOPE_SUBTREE" : "SCOPE_BASE" };
      const pages = await sidecar.cache.Search(request);
      const expected = linesOf(await samba.search(base, filter, attributes, scope));
      expect(linesOf(pages.flatMap(({ entries }) => entries.map(withBytes))), filter).toEqual(expected);
      expect(pages.at(-1).complete, filter).toBe(true);
      return expected;
    },
    async getAgrees(dn, attributes, asked = attributes) {
      const { cached } = await client.lookUp(dn, { attributes });
      const expected = linesOf(await samba.search(dn, undefined, asked, "base"));
      expect(linesOf(cached ? [cached.entry] : []), `${attributes}`).toEqual(expected);
      return expected;
    },
    /** Each try has another size limit, so that no cached result helps. */
    async costOf(filter) {
      const before = await requests();
      await client.search(DOMAIN, { filter, sizeLimit: 10_000 + tries++ }).toArray();
      return (await requests()) - before;
    },
  };
  return follower;
}

const withBytes = ({ dn, attributes }) => ({
  dn,
  attributes: attributes.map((each) => ({
    ...each,
    binaryValues: each.binaryValues.map((value) => Buffer.from(value, "base64")),
  })),
});

describe.each(["on_demand", "mirror"])("%s", (mode) => {
  test("constructed attributes, ranges and second names are answered as the directory does", async () => {
    const { getAgrees, searchAgrees } = await follow(mode);
    await getAgrees(ANN, ["*"]);
    for (const name of ["tokenGroups", "canonicalName", "msDS-User-Account-Control-Computed", "createTimeStamp"])
      expect((await getAgrees(ANN, [name])).length, name).toBeGreaterThan(1);
    await getAgrees(ANN, ["*", "tokenGroups"]);
    await getAgrees(ANN, ["commonName", "name"]);
    await searchAgrees(STAFF, "(objectClass=group)", ["cn", "primaryGroupToken"]);
    expect(await getAgrees(OPS, ["member;range=0-0"])).toHaveLength(2);
    expect(await searchAgrees(STAFF, "(cn=Ops)", ["member;range=1-*"])).toHaveLength(2);
    expect(await searchAgrees(DOMAIN, `(memberOf${IN_CHAIN}${ALL})`)).toHaveLength(3);
    expect(await searchAgrees(DOMAIN, "(anr=Müller)")).toEqual([ANN]);
  });

  test("a constructed attribute in `attributes` comes with each get, and does not break searches", async () => {
    const attributes = ["*", "tokenGroups", "canonicalName"];
    const { client, getAgrees, searchAgrees } = await follow(mode, { attributes });
    expect((await getAgrees(ANN, [], attributes)).join()).toContain("tokengroups");
    await getAgrees(ANN, ["tokenGroups"]);
    await searchAgrees(STAFF, "(objectClass=user)", ["cn"]);
    const found = await client.search(STAFF, { filter: "(cn=Ops)" }).toArray();
    expect(linesOf(found)).toEqual(linesOf(await samba.search(STAFF, "(cn=Ops)", ["*", "canonicalName"])));
  });

  test("a GUID or a SID names an entry, but gives nothing outside base_dn", async () => {
    const { client, sidecar, getAgrees, searchAgrees, requests } = await follow(mode, { base_dn: STAFF });
    const { guid, sid } = await samba.identifiersOf(ANN);
    for (const name of [`<GUID=${guid}>`, `<SID=${sid}>`]) {
      expect(await getAgrees(name, ["cn", "memberOf"])).toHaveLength(3);
      await getAgrees(name, [], ["*"]);
      expect(await searchAgrees(name, "(sn=*)", ["cn"], "base")).toHaveLength(2);
      expect(await searchAgrees(STAFF, `(member=${name})`)).toEqual([OPS]);
      const before = await requests();
      await getAgrees(name, ["cn", "memberOf"]);
      expect(await requests()).toBe(before);
    }
    expect(await searchAgrees(`<GUID=${(await samba.identifiersOf(STAFF)).guid}>`, "(cn=Ops)")).toEqual([OPS]);

    const users = `<WKGUID=a9d1ca15768811d1aded00c04fd8d5cd,${DOMAIN}>`;
    const outside = [
      users,
      `<SID=${(await samba.identifiersOf(samba.bindDn)).sid}>`,
      `<GUID=${(await samba.identifiersOf(DOMAIN)).guid}>`,
    ];
    for (const name of outside) {
      expect(await samba.search(name, undefined, ["1.1"], "base")).toHaveLength(1);
      const { cached, absent } = await client.lookUp(name);
      expect([cached, absent]).toEqual([undefined, false]);
      expect(await sidecar.cache.Search({ baseDn: name })).toMatchObject([
        { entries: [], complete: false, missedDirectoryBaseDn: STAFF },
      ]);
    }
    const nobody = `<GUID=${"1".repeat(32)}>`;
    expect((await client.lookUp(nobody)).absent).toBe(true);
    expect(await sidecar.cache.Search({ baseDn: nobody })).toMatchObject([{ complete: false, noSuchBase: true }]);
    await expect(sidecar.cache.GetEntry({ dn: "<GUID=1>" })).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  });

  test("another naming context is read from the directory, and a missing base is reported", async () => {
    const { sidecar, searchAgrees, getAgrees } = await follow(mode);
    const partitions = `CN=Partitions,CN=Configuration,${DOMAIN}`;
    expect(await searchAgrees(partitions, "(objectClass=crossRef)")).toHaveLength(3);
    expect(await getAgrees(partitions, ["cn"])).toHaveLength(2);
    expect(await searchAgrees(DOMAIN, "(objectClass=crossRef)")).toEqual([]);
    expect(await sidecar.cache.Search({ baseDn: `OU=None,${DOMAIN}` })).toMatchObject([
      { complete: false, noSuchBase: true },
    ]);
  });
});

test("a mirror of the whole domain answers the common filters alone, and leaves the others to the directory", async () => {
  const { client, costOf, searchAgrees, requests } = await follow("mirror", {
    indexes: ["sAMAccountName", "objectCategory", "objectSid", "memberOf"],
  });
  const { sid } = await samba.identifiersOf(ANN);
  const common = [
    ...["(sAMAccountName=ANN)", "(userPrincipalName=Ann@example.com)", "(objectClass=user)", "(objectClass=*)"],
    ...["(objectCategory=person)", "(objectCategory=organizationalUnit)", `(memberOf=${OPS.toLowerCase()})`],
    ...[
      `(member=${hexEscape(BOB)})`,
      `(objectSid=${sid})`,
      `(userAccountControl${ALL_BITS}2)`,
      "(sn=MÜLLER)",
      "(mail=an*)",
    ],
    `(&(objectCategory=person)(objectClass=user)(!(userAccountControl${ALL_BITS}2)))`,
    `(&(objectClass=user)(!(objectClass=computer)))`,
    `(|(cn=Ann Lee)(groupType${ALL_BITS}2147483648))`,
  ];
  for (const filter of common) await costOf(filter);
  for (const filter of common) {
    await eventually(async () => expect(await costOf(filter), filter).toBe(0));
    expect((await searchAgrees(DOMAIN, filter)).length, filter).toBeGreaterThan(0);
  }
  const { components } = await client.admin.getStats();
  expect(components.find(({ component }) => component === "mirror").summary).toBe("whole");
  const before = await requests();
  expect((await client.lookUp(`CN=Nobody,CN=Users,${DOMAIN}`)).absent).toBe(true);
  await client.lookUp(ANN, { attributes: ["memberOf", "objectGUID"] });
  expect(await requests()).toBe(before);

  // Windows finds Müller, and Samba does not.
  for (const filter of ["(sn=Muller)", "(logonCount=0)", "(uSNChanged>=1)", `(directReports=${hexEscape(BOB)})`])
    for (const _ of range(2)) expect(await costOf(filter), filter).toBeGreaterThan(0);
}, 120_000);

describe("local verdicts", () => {
  const letter = fc.oneof(
    { arbitrary: fc.constantFrom(..."aAbBeéÉ"), weight: 5 },
    fc.constantFrom(..."ßæøİıiI -'ａσςΣйиЙ山あア", "ss", "  ", "e\u0301", "\u00ad"),
  );
  const text = (maxLength) => fc.string({ unit: letter, minLength: 1, maxLength });
  const unit = `OU=Generated,${DOMAIN}`;
  const TARGETS = ["a b", "É", "weiß", "a\\, b", "x  y"].map((cn) => `CN=${cn},${unit}`);
  const SPELLINGS = [
    ...[
      "cn=A B,",
      "CN=a  b,",
      "cn=a b, ",
      "cn = a b,",
      "cn=a b;",
      "cn= a b,",
      "cn=\\61 b,",
      'cn="a b",',
      "commonName=a b,",
      "2.5.4.3=a b,",
    ],
    ...[
      "cn=é,",
      "cn=e,",
      "cn=\\c3\\89,",
      "cn=weiss,",
      "cn=WEIß,",
      "cn=a\\2c b,",
      "cn=x y,",
      "cn=X  Y,",
      "ou=a b,",
      "cn=a b+sn=c,",
      "cn=none,",
    ],
  ].map((start) => start + unit);
  const NUMBERS = ["0", "1", "6", "900", "10000", "-1", "-6", "2147483647", "-2147483648"];
  const STORED = {
    sn: text(2),
    description: text(3),
    unixHomeDirectory: fc.constantFrom("/a", "/A", "/a b", "/a  b", "/ab"),
    telephoneNumber: fc.constantFrom("+1 23", "+1-23", "+123", "12a", "12A"),
    uidNumber: fc.constantFrom(...NUMBERS),
    accountExpires: fc.constantFrom("0", "6", "900", "4294967298", "9223372036854775807"),
    showInAdvancedViewOnly: fc.constantFrom("TRUE", "FALSE"),
    msTSExpireDate: fc.constantFrom("20240229120000.0Z", "19991231235959.0Z", "20500101000000.0Z"),
    manager: fc.constantFrom(...TARGETS),
    seeAlso: fc.constantFrom(...TARGETS),
  };
  const ASKED = {
    ...STORED,
    manager: fc.constantFrom(...TARGETS, ...SPELLINGS),
    member: fc.constantFrom(...TARGETS, ...SPELLINGS),
    memberOf: fc.constantFrom(OPS, OPS.toUpperCase(), ALL),
    distinguishedName: fc.constantFrom(ANN, `CN=NTDS Quotas,${DOMAIN}`),
    name: fc.constantFrom("a b", "Ops", "NTDS Quotas", "a"),
    groupType: fc.constantFrom("-2147483646", "2147483650", "2"),
    objectClass: fc.constantFrom("top", "USER", "person", "group", "contact", "securityPrincipal", "2.5.6.6"),
    objectCategory: fc.constantFrom(
      "person",
      "User",
      "group",
      "Organizational-Unit",
      `cn=group,cn=schema,cn=configuration,${DOMAIN}`,
    ),
    objectSid: fc.constantFrom("S-1-5-32-544", "s-1-5-32-544", "S-1-5-32-0545", "S-1-5-11", "S-1-5-32-4294967840"),
  };
  const ODD = [" ", "01", "+1", "0x6", "true", "4294967295", "20240229120000Z", "a\0"];
  const itemOf = (types, operators, valuesFor) =>
    fc
      .constantFrom(...types)
      .chain((type) =>
        fc.tuple(fc.constantFrom(...operators), valuesFor(type)).map((parts) => `(${type}${parts.join("")})`),
      );
  const usual = (type) => fc.oneof({ arbitrary: ASKED[type], weight: 9 }, fc.constantFrom(...ODD)).map(hexEscape);
  const pieces = (type) => {
    const piece = (type === "unixHomeDirectory" ? fc.constantFrom("/", "a", "A", "b", "a b") : text(2)).map(hexEscape);
    const edge = fc.option(piece, { freq: 2, nil: "" });
    return fc.tuple(edge, fc.array(piece, { maxLength: 1 }), edge).map((parts) => parts.flat().join("*"));
  };
  const item = fc.oneof(
    { arbitrary: itemOf(Object.keys(ASKED), ["="], usual), weight: 8 },
    { arbitrary: itemOf(["sn", "description", "unixHomeDirectory"], ["="], pieces), weight: 3 },
    {
      arbitrary: itemOf(["uidNumber", "accountExpires", "groupType", "msTSExpireDate", "sn"], [">=", "<="], usual),
      weight: 2,
    },
    itemOf(["uidNumber", "accountExpires", "groupType"], [ALL_BITS, ANY_BIT], () =>
      fc.constantFrom(...NUMBERS, "2", "2147483648", "4294967296"),
    ),
    itemOf([...Object.keys(ASKED), "objectGUID"], ["="], () => fc.constant("*")),
  );
  function filtersOf(depth) {
    if (depth === 0) return item;
    const part = filtersOf(depth - 1);
    const list = (operator) => fc.tuple(part, part).map((parts) => `(${operator}${parts.join("")})`);
    return fc.oneof(
      { arbitrary: item, weight: 2 },
      part.map((filter) => `(!${filter})`),
      list("&"),
      list("|"),
    );
  }

  beforeAll(async () => {
    const users = fc.sample(fc.record(STORED, { requiredKeys: [] }), 40);
    await samba.change(
      addUnit(unit),
      TARGETS.map((dn) => addEntry(dn, { objectClass: "contact" })),
      TARGETS.map((dn, i) => addGroup(`CN=g${i},${unit}`, [dn, ANN], { groupType: i % 2 ? 2 : -2147483646 })),
      users.map((values, i) => addEntry(`CN=u${i},${unit}`, { objectClass: "user", ...values })),
    );
  }, 120_000);

  test("on generated filters are never wrong, and at least 45% of the filters need no directory", async () => {
    const schema = await readSchema();
    const entries = await samba.search(DOMAIN);
    const asked = fc.sample(filtersOf(2), scaled(400));
    const wrong = [];
    const counts = { answered: 0, matching: 0 };
    for (const filter of asked) {
      const compiled = runToCompletion(schema.compile(parseFilter(filter)));
      if (compiled === undefined) continue;
      const verdicts = entries.map((entry) => runToCompletion(compiled.match(entry)));
      const found = new Set((await samba.search(DOMAIN, filter, ["1.1"])).map(({ dn }) => dn));
      const index = entries.findIndex(({ dn }, at) => verdicts[at] === !found.has(dn));
      if (index >= 0) wrong.push(`${filter} is ${verdicts[index]} for ${entries[index].dn}`);
      if (verdicts.includes(undefined)) continue;
      counts.answered++;
      if (found.size > 0) counts.matching++;
    }
    expect(wrong).toEqual([]);
    expect(counts.answered / asked.length).toBeGreaterThan(0.45);
    expect(counts.matching / asked.length).toBeGreaterThan(0.2);
  }, 600_000);

  test("take DNs of one identity for one entry, and give one entry one loose key", async () => {
    const schema = await readSchema();
    const named = new Map();
    for (const dn of [...TARGETS, ...SPELLINGS]) {
      const found = await samba
        .search(dn, undefined, ["1.1"], "base")
        .catch((error) => (error.code === 34 ? [] : Promise.reject(error)));
      named.set(dn, found[0]?.dn);
    }
    let recognized = 0;
    for (const [dn, entry] of named) {
      const same = TARGETS.find((target) => schema.identityOf(target) === schema.identityOf(dn));
      if (same !== undefined) expect(entry, dn).toBe(same);
      if (entry !== undefined) expect(keyOrNone(dn, schema.loose), dn).toBe(keyOrNone(entry, schema.loose));
      recognized += Number(same !== undefined && same !== dn);
    }
    expect(recognized).toBeGreaterThan(6);
  });

  test("pair only the capitals that Samba pairs", async () => {
    const schema = await readSchema();
    const isFolded = (each) =>
      each !== each.toLowerCase() && schema.identityOf(`cn=${each}`) === schema.identityOf(`cn=${each.toLowerCase()}`);
    const capitals = range(0x2000)
      .map((code) => String.fromCharCode(code))
      .filter(isFolded);
    const dn = `CN=letters,${unit}`;
    await samba.change(addEntry(dn, { objectClass: "contact", info: capitals.join("") }));
    const small = capitals.map((each) => each.toLowerCase()).join("");
    expect(await samba.search(dn, `(info=${hexEscape(small)})`, ["1.1"], "base")).toHaveLength(1);
    expect(capitals.length).toBeGreaterThan(350);
  });
});

describe("a refused bind", () => {
  const account = (name) => `CN=${name},CN=Users,${DOMAIN}`;
  const failedBinds = async (dn) =>
    Number((await samba.search(dn, undefined, ["badPwdCount"], "base"))[0].attributes[0].values[0]);
  beforeAll(() => samba.change(modifyEntry(DOMAIN, "replace", { lockoutThreshold: 3 })));

  test.each([
    ["disabled", { userAccountControl: DISABLED }, /data 533.*is disabled: enable it/],
    ["expired", { accountExpires: "120000000000000000" }, /data 701.*account has expired/],
    ["unactivated", { pwdLastSet: 0 }, /data 773.*must change its password/],
    ["off-duty", { logonHours: Buffer.alloc(21) }, /data 530.*logon hours/],
  ])("of an account that is %s is explained", async (name, change, explanation) => {
    await samba.change(addUser(account(name), name), modifyEntry(account(name), "replace", change));
    const client = clientOf(account(name));
    await client.probe();
    expect(Object.values(client.servers.problem).join("; ")).toMatch(explanation);
  });

  test("of a locked account is explained", async () => {
    await samba.change(addUser(account("locked"), "locked"));
    for (const _ of range(3))
      await run("ldapwhoami", ["-x", "-H", samba.url, "-D", account("locked"), "-w", "no"]).catch(() => {});
    const client = clientOf(account("locked"));
    await client.probe();
    expect(Object.values(client.servers.problem).join("; ")).toMatch(/data 775.*locked out/);
  });

  test("counts once with a wrong password, and the right one is used as soon as it is in the file", async () => {
    const dn = account("rotated");
    await samba.change(addUser(dn, "rotated", { userAccountControl: ENABLED }));
    const file = tempFile("password", "old");
    const { client, sidecar } = await follow("mirror", {
      bind_dn: dn,
      bind_password_file: file,
      change_feed: "auto",
      urls: [samba.url, `${samba.url}:389`],
    });
    for (const _ of range(20)) await expect(client.lookUp(ANN)).rejects.toThrow(/data 52e/);
    expect(await failedBinds(dn)).toBe(1);
    expect(sidecar.stderr).toContain("the password is wrong");
    writeFileSync(file, PASSWORD);
    expect((await client.lookUp(ANN)).cached.entry.dn).toBe(ANN);
  });
});
