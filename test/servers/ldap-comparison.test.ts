// Asks Debian's slapd (packages slapd and ldap-utils) and our code the same generated questions.
import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { dnKey } from "../../src/ldap/dn/dn.js";
import { compileFilter } from "../../src/ldap/filter/filter-compiler.js";
import { selectAttributes } from "../../src/ldap/schema/attribute-selection.js";
import { standardSchema as schema } from "../../src/ldap/schema/schema.js";
import { dnLikeText, entryOf, filtersOf, hexEscape, spelledDn, textFrom } from "../ldap/arbitraries.js";
import { scaled } from "../support/seed.js";

const letters = [..."aAbé", "É", "e\u0301", "ａ", "*"];
const word = textFrom(letters, 1, 2);
const words = fc.oneof(
  word,
  fc.tuple(word, fc.constantFrom(" ", "  "), word).map((parts) => parts.join("")),
);
const VALUES = {
  cn: words,
  "cn;lang-en": words,
  "cn;lang-en-us": words,
  sn: words,
  labeledURI: words,
  postalAddress: fc.array(word, { minLength: 1, maxLength: 2 }).map((lines) => lines.join(" $ ")),
  telephoneNumber: fc.constantFrom("+1 23", "+1-2-3", "123", "12", "2 1"),
  x121Address: fc.constantFrom("1 2", "12", "21", "012"),
  uidNumber: fc.constantFrom("0", "1", "6", "10", "-1", "-10", "-9", "2147483650", "-2147483646"),
  seeAlso: fc.constantFrom("cn=a,o=t", "CN=A; O=T", "cn=a\\,o=t", "cn=b,o=t"),
  uniqueMember: fc.constantFrom("cn=a,o=t", "CN=A, O=T", "cn=b,o=t#'01'B", "CN=b,o=t#'01'B", "cn=b,o=t#'1'B"),
  userPassword: word,
  createTimestamp: fc.constantFrom(
    ...["20240229120000Z", "2024022912Z", "202402291330+0130", "20240229120000.5Z", "20240301000000+12"],
    ...["20240229120000,50Z", "19991231235960Z", "20240229115959.999Z"],
  ),
};

const generated = fc.sample(fc.record(VALUES, { requiredKeys: [] }), 60);
const special = {
  sn: "Straße",
  description: "co\u00adop",
  mail: "a@t",
  givenName: "Ada",
  o: "ΟΔΟΣ",
  homeDirectory: "/a",
};
const entries = [...generated, special].map((values, index) => {
  const objectClass = [["account"], ["inetOrgPerson"], ["2.5.6.6"]][index % 3].concat("extensibleObject");
  const uid = `u${index}`;
  const createTimestamp = "20000101000000Z"; // Or slapadd would add the present time.
  return entryOf({ objectClass, uid, cn: "x", sn: "x", createTimestamp, ...values }, `uid=${uid},o=t`);
});

const pair = (...names) =>
  fc.constantFrom(...names).chain((name) => {
    const aliases = {
      cn: ["commonName", "2.5.4.3", "name", "cn;lang-en-", "name;LANG-EN"],
      seeAlso: ["distinguishedName"],
    };
    const value = fc.oneof({ arbitrary: VALUES[name], weight: 5 }, fc.constantFrom("", "a", "01", " a "));
    return fc.tuple(fc.constantFrom(name, ...(aliases[name] ?? [])), value.map(hexEscape));
  });
const item = (pairs, ...operators) =>
  fc.tuple(pairs, fc.constantFrom(...operators)).map(([[name, value], operator]) => `(${name}${operator}${value})`);
const pieces = (piece) =>
  fc
    .tuple(fc.option(piece, { freq: 2 }), fc.array(piece, { maxLength: 2 }), fc.option(piece, { freq: 2 }))
    .map((parts) =>
      parts
        .flat()
        .map((part) => hexEscape(part ?? ""))
        .join("*"),
    );
const filters = filtersOf(
  fc.oneof(
    { arbitrary: item(pair(...Object.keys(VALUES)), "="), weight: 4 },
    item(pair("uidNumber", "createTimestamp"), ">=", "<="),
    item(pair("uidNumber"), ":1.2.840.113556.1.4.803:=", ":1.2.840.113556.1.4.804:=", ":integerOrderingMatch:="),
    item(pair("cn", "sn", "labeledURI"), ":=", ":caseExactMatch:=", ":2.5.13.2:=", ":integerMatch:="),
    item(fc.tuple(fc.constantFrom("cn", "name", "sn", "cn;lang-en"), pieces(fc.oneof(word, words))), "="),
    item(fc.tuple(fc.constantFrom("telephoneNumber", "x121Address", "uidNumber"), pieces(textFrom("123", 1, 2))), "="),
    item(fc.tuple(fc.constant("objectClass"), fc.constantFrom("top", "PERSON", "2.5.6.7", "account", "p*")), "="),
    fc.constantFrom("(o:dn:=T)", "(uid:dn:caseExactMatch:=u1)", "(name:dn:=t)", "(:dn:caseExactMatch:=t)"),
  ),
);

// A socket in a private directory: no port to pick, and nobody else can connect.
const directory = mkdtempSync(join(tmpdir(), "ditcache-slapd-"));
const config = join(directory, "slapd.conf");
const url = `ldapi://${encodeURIComponent(join(directory, "socket"))}`;
let slapd: ChildProcess | undefined;

function ldapsearch(...args) {
  const options = ["-x", "-LLL", "-o", "ldif-wrap=no", "-H", url];
  return execFileSync("ldapsearch", [...options, ...args], { encoding: "utf8", stdio: "pipe" });
}

const slapdFinds = (filter) =>
  (ldapsearch("-b", "o=t", "-s", "one", filter, "1.1").match(/(?<=^dn: ).*/gm) ?? []).sort();

function weFind(filter) {
  const compiled = compileFilter(filter, schema);
  const found = entries.filter((entry) => compiled.matches(entry));
  return found.map(({ dn }) => dn).sort();
}

/** Undefined if a DN is refused. */
function slapdKeys(...dns) {
  const { error, status, stdout } = spawnSync("/usr/sbin/slapdn", ["-f", config, "-N", ...dns], { encoding: "utf8" });
  if (error) throw error;
  return status === 0 ? stdout.split("\n").slice(0, -1) : undefined;
}

function ourKey(dn) {
  try {
    return dnKey(dn, schema);
  } catch {
    return undefined;
  }
}

beforeAll(async () => {
  const includes = ["core", "cosine", "nis", "inetorgperson"].map((name) => `include /etc/ldap/schema/${name}.schema`);
  const database = ["modulepath /usr/lib/ldap", "moduleload back_mdb", "database mdb", "suffix o=t"];
  writeFileSync(config, [...includes, ...database, `directory ${directory}`, ""].join("\n"));
  const records = [entryOf({ objectClass: "organization", o: "t" }, "o=t"), ...entries].map(({ dn, attributes }) => {
    const lines = attributes.flatMap(({ name, values }) =>
      values.map((value) => `${name}:: ${Buffer.from(value).toString("base64")}\n`),
    );
    return `dn: ${dn}\n${lines.join("")}`;
  });
  execFileSync("/usr/sbin/slapadd", ["-q", "-f", config], { input: records.join("\n") });
  slapd = spawn("/usr/sbin/slapd", ["-d", "0", "-f", config, "-h", url], { stdio: "ignore" });
  await vi.waitFor(() => slapdFinds("(&)"), { timeout: 20_000 });
});

afterAll(async () => {
  if (slapd?.kill()) await once(slapd, "exit");
  rmSync(directory, { recursive: true });
});

describe("slapd agrees on", () => {
  test("which DNs are equal", () => {
    const dns = fc.sample(spelledDn, scaled(5000));
    const groupsOf = (keys) => {
      const spellings = new Map(keys.map((key, index) => [key, dns[index]]));
      return keys.map((key, index) => `${dns[index]} is ${spellings.get(key)}`);
    };
    const ours = dns.map((dn) => dnKey(dn, schema));
    const theirs = [];
    // A command line holds only so many.
    for (let at = 0; at < dns.length; at += 5000) theirs.push(...slapdKeys(...dns.slice(at, at + 5000)));
    expect(new Set(ours).size).toBeLessThan(0.9 * dns.length);
    expect(groupsOf(ours)).toEqual(groupsOf(theirs));
  });

  test("which texts are DNs", () => {
    // Its schema limits what a dc may hold.
    const texts = fc.sample(dnLikeText, scaled(300)).map((text) => text.replaceAll("dc=", "l="));
    expect(texts.filter((text) => (ourKey(text) === undefined) !== (slapdKeys(text) === undefined))).toEqual([]);
  });

  test("which entries a filter finds", () => {
    const property = fc.property(filters, (filter) => void expect(weFind(filter)).toEqual(slapdFinds(filter)));
    fc.assert(property, { numRuns: scaled(1000) });
  });

  test("which attributes a list selects", () => {
    const names = ["*", "+", "1.1", "name", "CN", "2.5.4.4", "cn;lang-en", "cn;lang-en-", "createTimestamp", "other"];
    const property = fc.property(fc.constantFrom(...entries.slice(0, -1)), fc.subarray(names), (entry, list) => {
      fc.pre(list.length > 0);
      const held = entry.attributes.map(({ name }) => name);
      const returned = ldapsearch("-b", entry.dn, "-s", "base", "(&)", ...list).match(/^[^:\n]+/gm);
      const selects = selectAttributes(list, schema) ?? (() => true);
      expect(held.filter(selects)).toEqual(held.filter((name) => returned.includes(name)));
    });
    fc.assert(property);
  });

  test("the names, OIDs, supertypes and rules of the attributes that we both know", () => {
    const definitions = ldapsearch("-b", "cn=Subschema", "-s", "base", "(&)", "attributeTypes");
    const differences = [];
    let compared = 0;
    for (const [line, oid, names] of definitions.matchAll(/^attributeTypes: \( (\S+) NAME (\(.*?\)|\S+).*/gm)) {
      const [name, ...aliases] = names.match(/[\w-]+/g);
      const { type } = schema.describe(name);
      if (!type.known) continue;
      compared++;
      const field = (keyword) => line.replace(/ DESC '[^']*'/, "").match(` ${keyword} (\\S+)`)?.[1];
      const otherNames = schema.describe(oid).type.known || /^(2\.5|0\.9)\./.test(oid) ? [oid, ...aliases] : aliases;
      if (otherNames.some((other) => schema.describe(other).type !== type)) differences.push(`${name}: names`);
      if (field("SUP")?.toLowerCase() !== type.supertype?.name) differences.push(`${name}: supertype`);
      if ((field("USAGE") === undefined) !== (type.usage === "user")) differences.push(`${name}: usage`);
      const rule = field("EQUALITY")?.replace("IA5", "").replace("UUID", "uuid");
      if (rule !== undefined && rule !== type.rule.name) differences.push(`${name}: ${rule}`);
    }
    expect(compared).toBeGreaterThan(130);
    expect(differences).toEqual([
      "entryCSN: CSNMatch",
      "contextCSN: CSNMatch",
      "userCertificate: certificateExactMatch",
      "cACertificate: certificateExactMatch",
    ]);
  });
});

describe("as docs/reference/ldap.md says, we differ from slapd on", () => {
  test.each([
    "(sn=STRASSE)",
    "(description=coop)",
    "(o=οδος)",
    "(givenName=Ada *)",
    "(givenName>=A)",
    "(homeDirectory=/*)",
    "(!(mail=é))",
    "(!(noSuchAttribute=x))",
  ])("%s, which finds more here", (filter) => {
    expect(weFind(filter)).toContain(entries.at(-1).dn);
    expect(slapdFinds(filter)).toEqual([]);
  });

  test("approximate matches, which go by sound there", () => {
    expect([weFind("(givenName~=Adda)"), slapdFinds("(givenName~=Adda)")]).toEqual([[], [entries.at(-1).dn]]);
  });

  test.each(["cn=#0c0161", "OID.2.5.4.3=a", "cn=a+cn=b", "dc=é", "noSuchAttribute=a"])("%s, a DN only here", (dn) => {
    expect(ourKey(dn)).toBeDefined();
    expect(slapdKeys(dn)).toBeUndefined();
  });

  test.each(["cn;lang-en=a", 'cn="\\a"'])("%s, a DN only there", (dn) => {
    expect(ourKey(dn)).toBeUndefined();
    expect(slapdKeys(dn)).toEqual(["cn=a"]);
  });

  test.each([
    ["cn=Straße", "cn=Strasse", "here"],
    ["cn=a\\01", "cn=a", "here"],
    ["cn=a\\09b", "cn=a b", "here"],
    ["cn=Ⓖ", "cn=g", "here"],
    ["cn=Ⱎ", "cn=ⱎ", "here"],
    ['cn="\\41"', "cn=A", "here"],
    ['cn="\\41"', "cn=41", "there"],
    ["cn=İ", "cn=i", "there"],
    ["cn=\\20\u0301", "cn=\u0301", "there"],
  ])("%s and %s, which are equal only %s", (a, b, where) => {
    const [ours, theirs] = [[a, b].map((dn) => dnKey(dn, schema)), slapdKeys(a, b)];
    expect([ours[0] === ours[1], theirs[0] === theirs[1]]).toEqual([where === "here", where === "there"]);
  });

  test("the escapes of RFC 1960, which OpenLDAP's tools still read", () => {
    expect(slapdFinds("(cn=\\*)")).toEqual(weFind("(cn=\\2a)"));
    expect(() => weFind("(cn=\\*)")).toThrow("expected two hex digits");
  });
});
