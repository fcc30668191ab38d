import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { keyOrNone } from "../../../src/ldap/dn/dn.js";
import { compileFilter } from "../../../src/ldap/filter/filter-compiler.js";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { selectAttributes } from "../../../src/ldap/schema/attribute-selection.js";
import { DirectorySchema } from "../../../src/ldap/schema/directory-schema.js";
import { Schema, standardSchema } from "../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { SUBSCHEMA, subschemaWith } from "../../support/subschema.js";
import { entryOf, textFrom } from "../arbitraries.js";

const SYNTAX = "SYNTAX 1.3.6.1.4.1.1466.115.121.1";
const SITE_TYPES = [
  `( 1.1.1 NAME ( 'siteQuota' 'quota' ) EQUALITY integerMatch ORDERING integerOrderingMatch ${SYNTAX}.27 )`,
  `( 1.1.2 NAME ( 'siteKey' 'badge' ) EQUALITY caseExactMatch ${SYNTAX}.15{64} )`,
  `( 1.1.3 NAME 'siteNote' ${SYNTAX}.15 )`,
  "( 1.1.4 NAME 'nickname' SUP cn )",
  "( 1.1.5 NAME 'oldPassword' SUP 2.5.4.35 )",
  `( 1.1.6 NAME 'sponsor' ${SYNTAX}.12 )`,
  `( 1.1.7 NAME 'lastSeen' EQUALITY generalizedTimeMatch ${SYNTAX}.24 USAGE directoryOperation )`,
  `( 1.1.8 NAME 'extension' EQUALITY telephoneNumberMatch ${SYNTAX}.50 )`,
  `( 1.1.9 NAME 'sound' EQUALITY soundexMatch ${SYNTAX}.15 )`,
  `( 1.1.10 NAME 'team' EQUALITY caseIgnoreMatch ORDERING caseIgnoreOrderingMatch ${SYNTAX}.15 )`,
  "( 1.1.11 NAME 'exactType' SUP employeeType EQUALITY caseExactMatch )",
];
const SITE_CLASSES = [
  "( 1.2.1 NAME ( 'sitePerson' 'staffer' ) SUP ( inetOrgPerson $ account ) STRUCTURAL )",
  "( 1.2.2 NAME 'ldapSubEntry' SUP top STRUCTURAL )",
];

const read = (subschema, configured = standardSchema) => runToCompletion(DirectorySchema.read(subschema, configured));
const site = read(subschemaWith(SITE_TYPES, SITE_CLASSES));
const undeclared = DirectorySchema.undeclared(standardSchema);
const compile = (filter, schema = site) => runToCompletion(schema.compile(parseFilter(filter)));
const verdict = (filter, values, schema = site) => runToCompletion(compile(filter, schema).match(entryOf(values)));

describe("reading a subschema entry", () => {
  test.each([
    `( nsCode-oid NAME 'code' EQUALITY caseExactMatch ${SYNTAX}.15 X-ORIGIN ( 'a' 'SUP' ) )`,
    `( 1.3.1 NAME 'code' DESC 'the user's SUP (see name)' EQUALITY 2.5.13.5 ${SYNTAX}.15 )`,
    "(1.3.1 name ('code' 'other') equality CASEEXACTMATCH syntax '1.3.6.1.4.1.1466.115.121.1.15' SINGLE-VALUE)",
  ])("understands %s", (definition) => {
    const schema = read(subschemaWith([definition]));
    expect(["A", "a"].map((code) => verdict("(code=A)", { code }, schema))).toEqual([true, false]);
  });

  test.each([
    ["a cycle", ["( 1.3.1 NAME 'a' SUP b EQUALITY caseExactMatch )", `( 1.3.2 NAME 'b' SUP a ${SYNTAX}.15 )`]],
    ["a missing supertype", [`( 1.3.1 NAME 'a' SUP b EQUALITY caseExactMatch ${SYNTAX}.15 )`]],
    ["two definitions", ["( 1.3.1 NAME 'a' SUP cn )", "( 1.3.2 NAME 'a' SUP member )"]],
    ["a definition that is cut off", ["( 1.3.1 NAME 'a' SUP cn"]],
    ["a syntax alone, as in Active Directory", ["( 1.3.1 NAME 'a' SYNTAX '1.3.6.1.4.1.1466.115.121.1.15' )"]],
  ])("leaves a type with %s to the directory", (_, definitions) => {
    const schema = read(subschemaWith(definitions));
    expect(compile("(a=x)", schema)).toBeUndefined();
    expect(verdict("(uid=x)", { a: "x", uid: "x" }, schema)).toBe(true);
  });

  test("survives garbage, and never makes a type its own supertype", () => {
    const token = fc.constantFrom(..."( ) ' $ NAME SUP SUP 'a' a b 'b' cn 2.5.4.3 name EQUALITY".split(" "));
    const definition = fc.array(token, { maxLength: 7 }).map((tokens) => `( ${tokens.join(" ")} )`);
    const property = fc.property(fc.array(fc.oneof(definition, fc.string())), (definitions) => {
      const { loose } = read(subschemaWith(definitions, definitions));
      for (const type of loose.types.values()) {
        const seen = new Set();
        for (let at = type; at !== undefined; at = at.supertype) {
          if (seen.has(at)) throw new Error(`${type.name} is in a cycle`);
          seen.add(at);
        }
      }
    });
    fc.assert(property);
  });

  test("pauses now and then", () => {
    const types = Array.from({ length: 2000 }, (_, index) => `( 1.3.${index} NAME 'type${index}' SUP cn )`);
    expect([...DirectorySchema.read(subschemaWith(types), standardSchema)].length).toBeGreaterThan(50);
  });

  test("declares nothing if the entry has no types", () => {
    expect([read(entryOf({})).isDeclared, undeclared.isDeclared, site.isDeclared]).toEqual([false, false, true]);
  });
});

describe("the loose schema", () => {
  const { loose } = site;

  test("puts the directory's rule before the configured one, and that before the syntax", () => {
    const configured = new Schema({ siteKey: "integerMatch", siteNote: "caseExactMatch" });
    const { loose: both } = read(subschemaWith(SITE_TYPES), configured);
    const rules = ["siteKey", "siteNote", "sponsor", "uidNumber"].map((name) => both.describe(name).type.rule.name);
    expect(rules).toEqual(["caseExactMatch", "caseExactMatch", "distinguishedNameMatch", "integerMatch"]);
  });

  test("keeps built-in names, unless the directory has two types for one of ours", () => {
    const definitions = [
      "( 2.5.4.7 NAME ( 'locality' 'l' ) SUP name )",
      "( 1.3.1 NAME 'gn' SUP member )",
      "( 2.5.4.42 NAME 'givenName' SUP name )",
    ];
    const { loose: renamed } = read(subschemaWith(definitions));
    const names = ["locality", "localityName", "gn", "2.5.4.42"].map((name) => renamed.describe(name).type.name);
    expect(names).toEqual(["l", "l", "gn", "givenname"]);
  });

  test("knows second names, OIDs, supertypes and usage", () => {
    expect(["BADGE", "1.1.2"].map((name) => loose.attributeKey(name))).toEqual(["sitekey", "sitekey"]);
    expect(loose.describe("1.1.5").type.supertype).toBe(loose.describe("userPassword").type);
    expect(["nickname", "lastSeen", "memberOf"].filter(selectAttributes(["*"], loose))).toEqual(["nickname"]);
  });

  test("has substrings and an order, like the standard schema", () => {
    expect(compileFilter("(&(cn=IŞI*)(cn>=a))", loose).matches(entryOf({ cn: "Işık" }))).toBe(true);
  });

  test("files an entry under all its superclasses", () => {
    expect(loose.storedForms("objectClass", "Staffer").toSorted()).toEqual(
      "account inetorgperson organizationalperson person siteperson top".split(" "),
    );
  });

  test.each([
    ["uid=weiß", "uid=WEISS"],
    ["cn=İ", "cn=i"],
    ["cn=İ", "cn=ı"],
    ["cn=Ǝ", "cn=ɘ"],
    ["cn=Ⴀ", "cn=ა"],
    ["cn=\\20\u0301", "cn=\u0301"],
    ["siteKey=A", "badge=a"],
  ])("equates %s and %s, as some server does", (a, b) => {
    expect(keyOrNone(a, loose)).toBe(keyOrNone(b, loose) ?? "a key");
  });
});

describe("identityOf", () => {
  test.each([
    ["uid=Ann Lee,o=t", "UID = ann  lee ; O=T"],
    ["cn=Émile Жук", "cn=\\c3\\a9mile жук"],
    ["cn=a+sn=b", "SN=B+cn=a"],
    ["cn=a\\, b", "cn=A\\2C B"],
    ["siteKey=Abc", "SITEKEY=Abc"],
    ["team=A", "team=a"],
  ])("joins %s and %s", (a, b) => {
    expect(site.identityOf(a)).toBe(site.identityOf(b) ?? "an identity");
  });

  test.each([
    ["uid=weiß", "uid=weiss"],
    ["cn=é", "cn=e\u0301"],
    ["cn=Ș", "cn=ș"],
    ["siteKey=Abc", "siteKey=abc"],
    ["unknown=A", "unknown=a"],
    ["sound=A", "sound=a"],
    ["cn=a", "commonName=a"],
    ["cn=a", "cn=a\\20"],
    ["cn=a", "cn=#0c0161"],
    ["cn=a=b", "cn=a\\3db"],
    ["extension=1 2", "extension=12"],
  ])("keeps %s and %s apart", (a, b) => {
    expect(new Set([site.identityOf(a), site.identityOf(b), undefined]).size).toBe(3);
  });

  test("follows a directory in which a common naming type is case-exact", () => {
    const schema = read(subschemaWith([`( 2.5.4.7 NAME 'l' EQUALITY caseExactMatch ${SYNTAX}.15 )`]));
    expect(schema.identityOf("l=A,o=T")).toBe("l=A,o=t");
  });

  test("uses the built-in table for an undeclared schema", () => {
    const dns = ["sAMAccountName=A", "memberUid=A", "siteKey=A"];
    expect(dns.map((dn) => undeclared.identityOf(dn))).toEqual(["samaccountname=a", "memberuid=A", "sitekey=A"]);
  });

  test("gives a plain DN the identity that it has when it is parsed", () => {
    const property = fc.property(textFrom([..."aZ1@.-/"], 1, 6), (value) => {
      expect(site.identityOf(`CN=${value},o=T`)).toBe(site.identityOf(`CN=${value}, o=T`));
    });
    fc.assert(property);
  });

  test.each(["cn", 'cn="a', "cn=a,"])("is undefined for %s", (text) => {
    expect(site.identityOf(text)).toBeUndefined();
  });
});

describe("hasReliableKey", () => {
  test.each(["", "uid=Ann,o=t", "commonName=a, o=t", "cn=Zoë Weiß", "cn=山田", "siteKey=Abc", "team=a+cn=b"])(
    "is true for %j",
    (dn) => expect(site.hasReliableKey(dn)).toBe(true),
  );

  test.each(["badge=a", "1.1.2=a", "extension=12", "sound=a", "unknown=a", "cn=İ", "memberUid=a", 'cn="\\41"', "cn"])(
    "is false for %s",
    (dn) => expect(site.hasReliableKey(`${dn},o=t`)).toBe(false),
  );

  test("is false for a plain DN if the configured rule folds less than the directory's", () => {
    const schema = read(SUBSCHEMA, new Schema({ uid: "caseExactMatch" }));
    expect(["uid=a,o=t", "cn=a,o=t"].map((dn) => schema.hasReliableKey(dn))).toEqual([false, true]);
  });
});

describe("compile", () => {
  test.each([
    ...["(unknown=*)", "(givenName=a)", "(objectClass=contact)", "(objectClass=staffer)", "(objectClass=2.5.6.6)"],
    ...["(objectClass=ldapSubEntry)", "(siteNote=a)", "(sound=a)", "(siteKey=a*)", "(cn>=a)", "(team>=a)"],
    ...["(lastSeen>=20240101000000Z)", "(lastSeen=2024010100Z)", "(siteQuota=01)", "(mail=é)", "(mail=é*)", "(cn=)"],
    ...["(cn=a\\00b)", "(cn=\\ff)", "(cn~=a)", "(cn:caseExactMatch:=a)", "(ou:dn:=a)", "(cn;lang-en=a)", "(cn=a *)"],
    ...["(siteQuota:integerBitAndMatch:=1)", "(member=a)", "(member=unknown=a)", "(member=dc=é)", "(employeeType=a)"],
    ...["(member=cn=a+cn=b)", "(uniqueMember=cn=a#'1'B)", "(|(uid=b)(!(|(uid=c)(uid=d))))"],
    "(|(uid=b)(siteQuota:1.2.840.113556.1.4.803:=1))",
  ])("leaves %s to the directory, wherever it stands", (item) => {
    for (const filter of [item, `(&(uid=a)(!${item}))`]) expect(compile(filter)).toBeUndefined();
  });

  test("leaves everything to the directory while the schema is undeclared", () => {
    expect(compile("(uid=a)", undeclared)).toBeUndefined();
  });

  test.each([
    ["(uid=ANN)", { uid: "ann" }, true],
    ["(uid=ann)", {}, false],
    ["(cn=ZOË  weiß)", { "cn;lang-de": "Zoë Weiß" }, true],
    ["(uid=weiss)", { uid: "weiß" }, undefined],
    ["(uid=weiss)", { uid: ["weiß", "weiss"] }, true],
    ["(badge=abc)", { siteKey: "Abc" }, false],
    ["(siteNote=*)", { siteNote: "a" }, true],
    ["(cn=a)", { nickname: "a" }, undefined],
    ["(cn=*)", { nickname: "a" }, undefined],
    ["(cn=a*l*e)", { cn: "Ada Lovelace" }, true],
    ["(cn=jose*)", { cn: "José" }, false],
    ["(cn=jose*)", { cn: "Jose\u0301" }, undefined],
    ["(cn=josé*)", { cn: "Jose\u0301" }, undefined],
    ["(cn=a*b)", { cn: "a\nb" }, undefined],
    ["(quota>=1000)", { siteQuota: "900" }, false],
    ["(quota>=1000)", { siteQuota: "10000" }, true],
    ["(quota>=1000)", { siteQuota: "many" }, undefined],
    ["(quota:1.2.840.113556.1.4.803:=2)", { siteQuota: "6" }, true],
    ["(quota:1.2.840.113556.1.4.803:=2)", { "siteQuota;x-a": "6" }, undefined],
    ["(quota:1.2.840.113556.1.4.804:=1)", { siteQuota: "36893488147419103234" }, undefined],
    ["(lastSeen=20240101000000Z)", { lastSeen: "202401010100+0100" }, undefined],
    ["(member=CN=A, O=T)", { member: "cn=a,o=t" }, true],
    ["(member=commonName=a,o=t)", { member: "cn=a,o=t" }, undefined],
    ["(member=siteKey=a,o=t)", { member: "siteKey=A,o=t" }, undefined],
    ["(objectClass=account)", { objectClass: "sitePerson" }, true],
    ["(objectClass=domain)", { objectClass: "sitePerson" }, false],
    ["(objectClass=sitePerson)", { objectClass: "1.2.1" }, undefined],
    ["(objectClass=person)", { objectClass: "newClass" }, undefined],
  ])("%s on %j is %s, and its negation is the opposite", (filter, values, expected) => {
    expect(verdict(filter, values)).toBe(expected);
    expect(verdict(`(!${filter})`, values)).toBe(expected === undefined ? undefined : !expected);
  });

  test("gives a verdict where the item in doubt does not matter", () => {
    const filters = ["(|(uid=weiss)(sn=a))", "(&(uid=weiss)(sn=b))", "(&(uid=weiss)(sn=a))", "(|(uid=weiss)(uid=b))"];
    const verdicts = filters.map((filter) => verdict(filter, { uid: "weiß", sn: "a" }));
    expect(verdicts).toEqual([true, false, undefined, undefined]);
  });

  test("reads an entry that does not match only once", () => {
    let readings = 0;
    const entry = {
      dn: "o=t",
      get attributes() {
        readings++;
        return entryOf({ uid: "b" }).attributes;
      },
    };
    expect([runToCompletion(compile("(uid=a)").match(entry)), readings]).toEqual([false, 1]);
  });

  test("names the types that it tests", () => {
    expect(compile("(&(commonName=a)(!(badge=*))(cn=b))").attributes).toEqual(["cn", "sitekey"]);
  });
});

test("referenceTypes are the user attributes that hold DNs", () => {
  expect(site.referenceTypes).toEqual(["distinguishedname", "member", "uniquemember", "manager", "sponsor"]);
  expect(undeclared.referenceTypes).toEqual(expect.arrayContaining(["member", "uniquemember", "owner", "secretary"]));
  expect(undeclared.referenceTypes).not.toContain("creatorsname");
});

test("knowsClass is true for a declared class whose superclasses are declared", () => {
  const schema = read(subschemaWith([], [...SITE_CLASSES, "( 1.2.9 NAME 'orphan' SUP missing )"]));
  const names = ["STAFFER", "1.2.1", "orphan", "device"];
  expect(names.map((name) => schema.knowsClass(name))).toEqual([true, true, false, false]);
});
