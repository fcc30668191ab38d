// Reads the schema of real servers as an ordinary account, and compares every verdict that is given without the server
// with the server's own.
import fc from "fast-check";
import { Client, EqualityFilter } from "ldapts";
import { describe, expect, onTestFinished, test } from "vitest";
import { keyOrNone } from "../../src/ldap/dn/dn.js";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { DirectorySchema, SUBSCHEMA_ATTRIBUTES } from "../../src/ldap/schema/directory-schema.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../src/ldap/work.js";
import { DIALECT_ATTRIBUTES, dialectOf, readDialect } from "../../src/sources/directory/read-dialect.js";
import { entryOf, hexEscape, textFrom } from "../ldap/arbitraries.js";
import { start389ds } from "../support/389ds.js";
import { scaled } from "../support/seed.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const SITE = "1.3.6.1.4.1.32473";
const SYNTAX = "SYNTAX 1.3.6.1.4.1.1466.115.121.1";
const SITE_TYPES = [
  `( ${SITE}.1.1 NAME ( 'siteQuota' 'quota' ) EQUALITY integerMatch ORDERING integerOrderingMatch ${SYNTAX}.27 )`,
  `( ${SITE}.1.2 NAME ( 'siteKey' 'badge' ) EQUALITY caseExactMatch SUBSTR caseExactSubstringsMatch ${SYNTAX}.15 )`,
  `( ${SITE}.1.3 NAME 'siteNote' ${SYNTAX}.15 )`,
  `( ${SITE}.1.7 NAME 'siteRank' ${SYNTAX}.27 )`,
  `( ${SITE}.1.8 NAME 'siteOwner' ${SYNTAX}.12 )`,
  `( ${SITE}.1.4 NAME 'siteNickname' SUP cn )`,
  `( ${SITE}.1.5 NAME 'siteFlag' EQUALITY booleanMatch ${SYNTAX}.7 )`,
  `( ${SITE}.1.6 NAME 'siteTime' EQUALITY generalizedTimeMatch ORDERING generalizedTimeOrderingMatch ${SYNTAX}.24 )`,
];
const SITE_CLASS = `( ${SITE}.2.1 NAME ( 'sitePerson' 'staffer' ) SUP inetOrgPerson STRUCTURAL )`;

const SERVERS = {
  async slapd() {
    const global = [...SITE_TYPES.map((type) => `attributetype ${type}`), `objectclass ${SITE_CLASS}`];
    return { server: await startSlapd({ global }), subschemaDn: "cn=Subschema" };
  },
  async 389() {
    const server = await start389ds();
    const types = SITE_TYPES.map((type) => `attributeTypes: ${type}\n`).join("");
    const classes = `add: objectClasses\nobjectClasses: ${SITE_CLASS}\n`;
    await server.change(`dn: cn=schema\nchangetype: modify\nadd: attributeTypes\n${types}-\n${classes}`);
    // A range is looked up in an index if there is one, whose order could differ from the syntax's.
    const index = "objectClass: nsIndex\nnsSystemIndex: false\nnsIndexType: eq";
    await server.change(
      `dn: cn=siteRank,cn=index,cn=userRoot,cn=ldbm database,cn=plugins,cn=config\ncn: siteRank\n${index}\n`,
    );
    return { server, subschemaDn: "cn=schema" };
  },
};

const INVALID_SYNTAX = 21;
const INVALID_DN = 34;
const NO_SUCH_OBJECT = 32;

async function setUp(kind) {
  const { server, subschemaDn } = await SERVERS[kind]();
  const [admin, reader] = [new Client({ url: server.url }), new Client({ url: server.url })];
  onTestFinished(() => Promise.all([admin.unbind(), reader.unbind()]).then(() => {}));
  await admin.bind(server.adminDn, server.password);
  await reader.bind(server.bindDn, server.password);
  const [subschema] = await server.search(subschemaDn, "(objectClass=*)", [...SUBSCHEMA_ATTRIBUTES], "base");
  const [rootDse] = await server.search("", "(objectClass=*)", [...DIALECT_ATTRIBUTES], "base");
  const dialect = dialectOf(await readDialect(undefined, rootDse));
  const schema = runToCompletion(DirectorySchema.read(subschema, standardSchema, dialect));
  const add = (dn, values) =>
    admin.add(dn, { objectClass: ["inetOrgPerson", "extensibleObject"], cn: "x", sn: "x", ...values });
  return { server, schema, reader, add };
}

/** Undefined if the directory has to be asked. */
function findLocally(schema, entries, filter) {
  const compiled = runToCompletion(schema.compile(parseFilter(filter)));
  return compiled && entries.map((entry) => runToCompletion(compiled.match(entry)));
}

const ORDINARY = [..."aAbBéÉ"];
const DISPUTED = [..."ßİıiIａ\u00ad\t\n  .(|?{\\\u00a0ΣςσǄǆ한", "ss", "e\u0301", "\u0301", "\u1112\u1161"];
const letter = fc.oneof({ arbitrary: fc.constantFrom(...ORDINARY), weight: 4 }, fc.constantFrom(...DISPUTED));
const text = (maxLength) => fc.string({ unit: letter, minLength: 1, maxLength });
const DNS = [
  ...["cn=a b", "CN=A  B", "cn = a b ", "commonName=a b", "2.5.4.3=a b", "cn=\\61 b", 'cn="a b"', "cn=a b\\20"],
  ...["cn=É", "cn=é", "cn=\\c3\\a9", "cn=e\u0301", "uid=weiß", "uid=weiss", "uid=WEISS", "cn=İ", "cn=i", "cn=ı"],
  ...["siteKey=Abc", "siteKey=abc", "badge=Abc", "cn=a+sn=b", "SN=B+cn=a", "cn=a\\, b", "cn=a\\2C  B", "cn=a\\,b"],
  ...["telephoneNumber=1 2", "telephoneNumber=12", "cn=a=b", "cn=a\\3Db", "cn=a#", "cn=a\\23", "siteQuota=1"],
].map((rdn) => `${rdn},o=t`);
const VALUES = {
  cn: text(3),
  "cn;lang-en": text(2),
  sn: text(2),
  siteNickname: text(2),
  siteKey: text(2),
  siteNote: text(1),
  mail: textFrom([..."aAb@ "], 1, 3).filter((value) => value.trim() !== ""),
  siteQuota: fc.constantFrom("0", "1", "6", "900", "10000", "-1", "-6", "-10", "4294967298", "36893488147419103234"),
  "siteQuota;lang-en": fc.constantFrom("2", "7"),
  siteRank: fc.constantFrom("0", "9", "10", "900", "-1", "-10", "4294967298"),
  siteOwner: fc.constantFrom(...DNS.slice(0, 5), ...DNS.slice(8, 20)),
  siteFlag: fc.constantFrom("TRUE", "FALSE"),
  siteTime: fc.constantFrom("20240229120000Z", "20240229123000Z", "19991231235959Z", "202402291330+0130"),
  telephoneNumber: fc.constantFrom("+1 23", "+1-2-3", "123", "12", "12a", "12A"),
  x121Address: fc.constantFrom("1 2", "12", "21", "012"),
  seeAlso: fc.constantFrom(...DNS),
  uniqueMember: fc.constantFrom(...DNS.slice(0, 4), "cn=a b,o=t#'01'B"),
};
const CLASSES = ["sitePerson", "inetOrgPerson", "person", `${SITE}.2.1`];

const SECOND_NAMES = { cn: ["commonName", "2.5.4.3", "name"], siteKey: ["badge", `${SITE}.1.2`], siteQuota: ["quota"] };
const INVALID = ["", " ", "01", "true", "é", "a\0", "noSuchType=a", "dc=é", "c=abc", "cn=a+cn=b", "siteQuota=01"];
const nameOf = (type) =>
  fc.oneof({ arbitrary: fc.constant(type), weight: 3 }, fc.constantFrom(type, ...(SECOND_NAMES[type] ?? [])));
const itemOf = (name, operators, value) =>
  fc.tuple(name, fc.constantFrom(...operators), value).map((parts) => `(${parts.join("")})`);
const comparison = (types, ...operators) =>
  fc.constantFrom(...types).chain((type) => {
    const value = fc.oneof({ arbitrary: VALUES[type], weight: 9 }, fc.constantFrom(...INVALID));
    return itemOf(nameOf(type), operators, value.map(hexEscape));
  });
const substrings = (types, piece) => {
  const edge = fc.option(piece.map(hexEscape), { freq: 2, nil: "" });
  const pieces = fc.tuple(edge, fc.array(piece.map(hexEscape), { maxLength: 1 }), edge);
  return itemOf(
    fc.constantFrom(...types).chain(nameOf),
    ["="],
    pieces.map((parts) => parts.flat().join("*")),
  );
};
const item = fc.oneof(
  { arbitrary: comparison(Object.keys(VALUES), "="), weight: 6 },
  { arbitrary: substrings(["cn", "sn", "siteKey", "mail"], text(2)), weight: 4 },
  substrings(["telephoneNumber", "x121Address"], textFrom([..."1223 -"], 1, 2)),
  comparison(["siteQuota", "siteQuota", "siteRank", "siteTime", "sn"], ">=", "<="),
  comparison(["siteQuota"], ":1.2.840.113556.1.4.803:=", ":1.2.840.113556.1.4.804:="),
  itemOf(
    fc.constant("objectClass"),
    ["="],
    fc.constantFrom(...CLASSES, "top", "PERSON", "account", "staffer", "contact"),
  ),
  itemOf(fc.constantFrom(...Object.keys(VALUES), "name", "noSuchType"), ["="], fc.constant("*")),
);

/** No AND or OR is empty, because 389 refuses those. */
function filtersOf(items, depth) {
  if (depth === 0) return items;
  const part = filtersOf(items, depth - 1);
  const list = (operator) => fc.tuple(part, part).map((parts) => `(${operator}${parts.join("")})`);
  return fc.oneof(
    { arbitrary: items, weight: 2 },
    part.map((filter) => `(!${filter})`),
    list("&"),
    list("|"),
  );
}

describe.each(Object.keys(SERVERS))("%s", (kind) => {
  test("agrees with every verdict on generated filters, and at least 45% of all verdicts are given", async () => {
    const { server, schema, add } = await setUp(kind);
    for (const [index, values] of fc.sample(fc.record(VALUES, { requiredKeys: [] }), 80).entries()) {
      const objectClass = [CLASSES[index % CLASSES.length], "extensibleObject"];
      const { seeAlso: _, siteOwner: __, ...others } = values;
      // 389 reads the older spellings of a DN in a filter, but does not store them all.
      await add(`uid=u${index},${SUFFIX}`, { objectClass, ...values }).catch((error) =>
        error.code === INVALID_SYNTAX
          ? add(`uid=u${index},${SUFFIX}`, { objectClass, ...others })
          : Promise.reject(error),
      );
    }
    const entries = await server.search(SUFFIX);
    const asked = fc.sample(filtersOf(item, 2), scaled(800));
    const counts = { true: 0, false: 0, undefined: 0 };
    const wrong = [];
    for (const filter of asked) {
      const verdicts = findLocally(schema, entries, filter);
      if (verdicts === undefined) continue;
      const found = new Set((await server.search(SUFFIX, filter, ["1.1"])).map(({ dn }) => dn));
      for (const verdict of verdicts) counts[verdict]++;
      const index = entries.findIndex(({ dn }, at) => verdicts[at] === !found.has(dn));
      if (index >= 0)
        wrong.push(
          `${filter} is ${verdicts[index]} for ${entries[index].attributes.map(({ name, values }) => `${name}: ${JSON.stringify(values)}`)}`,
        );
    }
    expect(wrong).toEqual([]);
    expect((counts.true + counts.false) / (asked.length * entries.length)).toBeGreaterThan(0.45);
    expect(counts.true / (asked.length * entries.length)).toBeGreaterThan(0.1);
  }, 180_000);

  test("agrees with every verdict on deeply nested operators", async () => {
    const { schema, reader, add } = await setUp(kind);
    const dn = `uid=a,${SUFFIX}`;
    await add(dn, { description: "d", siteQuota: "2" });
    const entry = entryOf({ sn: "x", description: "d", siteQuota: "2" }, dn);
    const items = fc.constantFrom(
      ...["(sn=x)", "(sn=y)", "(sn=x*)", "(description=*)", "(description=e)", "(title=*)", "(title=a*)"],
      ...["(siteQuota>=3)", "(siteQuota:1.2.840.113556.1.4.803:=2)", "(siteQuota:1.2.840.113556.1.4.804:=1)"],
    );
    const asked = fc.sample(filtersOf(items, 5), scaled(2000));
    const wrong = [];
    let answered = 0;
    for (const filter of asked) {
      const [verdict] = findLocally(schema, [entry], filter) ?? [];
      if (verdict === undefined) continue;
      answered++;
      const { searchEntries } = await reader.search(dn, { scope: "base", filter, attributes: ["1.1"] });
      if (verdict !== searchEntries.length > 0) wrong.push(filter);
    }
    expect(wrong).toEqual([]);
    expect(answered / asked.length).toBeGreaterThan(0.6);
  });

  test("is not needed for common filters", async () => {
    const { server, schema, add } = await setUp(kind);
    const [ann, bob] = ["Ann", "bob"].map((uid) => `uid=${uid},${SUFFIX}`);
    const objectClass = ["sitePerson", "extensibleObject"];
    await add(ann, { objectClass, cn: "Zoë Weiß", mail: "ann@t", siteQuota: "900", siteKey: "Abc", uidNumber: "999" });
    await add(bob, {
      objectClass,
      cn: "山田 太郎",
      mail: "bob@t",
      siteQuota: "10000",
      siteKey: "abc",
      uidNumber: "1000",
    });
    await server.change(`dn: cn=ops,${SUFFIX}\nobjectClass: groupOfNames\ncn: ops\nmember: ${ann}\nmember: ${bob}\n`);
    const entries = await server.search(SUFFIX, "(objectClass=*)", ["*", "memberOf"]);
    const common = [
      ...[
        "(uid=ANN)",
        "(&(objectClass=person)(mail=a*))",
        `(member=UID=ann, ${SUFFIX})`,
        "(objectClass=inetOrgPerson)",
      ],
      ...["(cn=Zoë Weiß)", "(cn=ZOË*)", "(cn=*山田*)", "(siteQuota>=1000)", "(badge=abc)", "(!(siteKey=Abc))"],
      ...["(siteNote=*)", "(ou=x)", "(sn=x)", "(givenName=x)", "(uidNumber=1000)"],
      // 389 declares no rule for these two tests, and compares by the syntax.
      ...["(uidNumber>=1000)", `(memberOf=CN=Ops, ${SUFFIX})`],
    ];
    for (const filter of common) {
      const found = (await server.search(SUFFIX, filter, ["1.1"])).map(({ dn }) => dn);
      expect(findLocally(schema, entries, filter), filter).toEqual(entries.map(({ dn }) => found.includes(dn)));
    }
    expect(schema.referenceTypes).toEqual(expect.arrayContaining(["member", "uniquemember", "manager", "owner"]));
    expect(schema.referenceTypes).not.toContain("creatorsname");
  });

  test("takes DNs of one identity for one entry, and never DNs whose loose or reliable keys differ", async () => {
    const { schema, reader, add } = await setUp(kind);
    const escaped = (value) => value.replace(/[\\,+"=#;<>]/g, "\\$&");
    const value = fc.oneof(text(2), textFrom([...'aA ,+"=#;<'], 1, 3));
    const generated = fc
      .tuple(
        fc.constantFrom("cn", "CN", "cn", "commonName", "siteKey", "badge"),
        value,
        fc.constantFrom(escaped, escaped, hexEscape),
      )
      .map(([type, given, spell]) => `${type}=${spell(given)}`);
    const rdns = [...DNS.map((dn) => dn.slice(0, -",o=t".length)), ...fc.sample(generated, scaled(500))];
    const dns = [...new Set(rdns)].map((rdn) => `${rdn},${SUFFIX}`);
    // Whether a server takes a DN at all is part of what is compared, so a refusal to add it is no failure.
    for (const dn of dns) await add(dn, { description: Buffer.from(dn).toString("hex") }).catch(() => {});

    const named = new Map();
    for (const dn of dns) {
      const entry = await reader.search(dn, { scope: "base", attributes: ["description"] }).then(
        ({ searchEntries }) => searchEntries[0]?.description,
        (error) => ([INVALID_DN, NO_SUCH_OBJECT].includes(error.code) ? undefined : Promise.reject(error)),
      );
      named.set(dn, entry);
    }
    const facts = dns.map((dn) => ({
      dn,
      entry: named.get(dn),
      identity: schema.identityOf(dn),
      looseKey: keyOrNone(dn, schema.loose),
      reliableKey: schema.hasReliableKey(dn) ? keyOrNone(dn, standardSchema) : undefined,
    }));
    const wrong = [];
    const counts = { same: 0, recognized: 0 };
    for (const [index, a] of facts.entries()) {
      for (const b of facts.slice(0, index)) {
        const isSame = a.entry !== undefined && a.entry === b.entry;
        const isIdentical = a.identity !== undefined && a.identity === b.identity;
        const differ = (key) => a[key] !== undefined && b[key] !== undefined && a[key] !== b[key];
        if (isIdentical && a.entry !== b.entry) wrong.push(`identity: ${a.dn} and ${b.dn}`);
        if (isSame && (differ("looseKey") || differ("reliableKey"))) wrong.push(`key: ${a.dn} and ${b.dn}`);
        counts.same += Number(isSame);
        counts.recognized += Number(isSame && isIdentical);
      }
    }
    expect(wrong).toEqual([]);
    expect(counts.same).toBeGreaterThan(100);
    expect(counts.recognized / counts.same).toBeGreaterThan(0.15);
    expect(facts.filter(({ reliableKey }) => reliableKey).length / facts.length).toBeGreaterThan(0.4);
  }, 180_000);

  test("pairs every capital that an identity folds", async () => {
    const { schema, reader, add } = await setUp(kind);
    const capitals = Array.from({ length: 0x3000 }, (_, code) => String.fromCharCode(code)).filter((each) => {
      const small = each.toLowerCase();
      return small !== each && schema.identityOf(`cn=${each}`) === schema.identityOf(`cn=${small}`);
    });
    const dn = `uid=letters,${SUFFIX}`;
    await add(dn, { description: capitals });
    const unpaired = [];
    for (const capital of capitals) {
      const filter = new EqualityFilter({ attribute: "description", value: capital.toLowerCase() });
      const { searchEntries } = await reader.search(dn, { scope: "base", filter, attributes: ["1.1"] });
      if (searchEntries.length === 0) unpaired.push(capital);
    }
    expect(unpaired).toEqual([]);
    expect(capitals.length).toBeGreaterThan(350);
  });
});
