import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ancestorDn, dnKey, isAtOrBelow, parsedDnKey, ROOT_KEY } from "../../../src/ldap/dn/dn.js";
import { LdapError } from "../../../src/ldap/ldap-error.js";
import { Schema, standardSchema } from "../../../src/ldap/schema/schema.js";
import { dnLikeText, hexEscape, spelledDn } from "../arbitraries.js";

const key = (text) => dnKey(text, standardSchema);

function outcome(run) {
  try {
    return run();
  } catch (error) {
    if (error instanceof LdapError) return error;
    throw error;
  }
}

describe("dnKey", () => {
  test("gives the empty DN the root key", () => {
    expect(key("")).toBe(ROOT_KEY);
  });

  test.each([
    ["OID.2.5.4.3=a", "cn=a"],
    ["cn=#0c0141", "cn=a"],
    ["cn=#04810141", "cn=a"],
    ["cn=#1e0200c9", "cn=é"],
    ["cn=#1c040001f600", "cn=😀"],
    ["cn=#1401e9", "cn=é"],
    ["uidNumber=#0202ff7f", "uidNumber=-129"],
    ["isDeleted=#0101ff", "isDeleted=TRUE"],
    ['cn=" a;\\"b+<" , o=t', 'cn=a\\;\\"b\\+\\<,o=t'],
    ["cn=a,\r\n\to=t\n", "cn=a,o=t"],
    ["cn=Straße", "cn=STRASSE"],
    ["telephoneNumber=\\+1 555-0100", "telephoneNumber=\\2b15550100"],
    ["member=CN=a\\, O=t,o=t", 'member="cn=a,o=t",o=t'],
    ["createTimestamp=2024010113\\+01", "createTimestamp=20240101120000Z"],
  ])("%j is %j", (a, b) => {
    expect(key(a)).toBe(key(b));
  });

  test.each([
    ["krbPrincipalName=ada@T", "krbPrincipalName=Ada@T"],
    ["cn=a，o=t", "cn=a,o=t"],
    ["cn=a＋sn=b", "cn=a+sn=b"],
    ["cn=\\5c2c", "cn=\\2c"],
    ["cn=\\#0c0161", "cn=#0c0161"],
    ["objectGUID=\\e9", "objectGUID=é"],
    ["userPassword=a\\ ", "userPassword=a "],
    ["cn=\ue000", "cn=\ue001"],
  ])("%j is not %j", (a, b) => {
    expect(key(a)).not.toBe(key(b));
  });

  test.each([
    [" ", "expected an attribute name at position 2"],
    ["cn=secret,", "expected an attribute name at position 11"],
    ["cn=Roe, secret,o=t", "expected '=' at position 15"],
    ["cn;lang-en=secret", "expected '=' at position 3"],
    ["o=t,cn=", "empty value in the RDN at position 5"],
    ["cn=secret<", "expected ',' or an escape before the character at position 10"],
    ["cn=secret\0", "expected ',' or an escape before the character at position 10"],
    ['cn="secret', "unclosed quote at position 4"],
    ["cn=secret\\", "expected two hex digits or a special character after '\\' at position 11"],
    ["cn=secret\\ff", "a value is not UTF-8 in the RDN at position 1"],
    ["cn=secret\udc80", "the DN is not valid UTF-8"],
    ["uidNumber=secret", "a value does not fit integerMatch in the RDN at position 1"],
    ["cn=secret+CN=Secret", "a value is repeated in the RDN at position 1"],
    [`${"member=".repeat(1000)}o=t`, "DNs are nested more than the limit of one level deep in the RDN at position 1"],
  ])("refusal %# names the cause and place, not the value", (text, message) => {
    expect(outcome(() => key(text))).toEqual(new LdapError(message));
  });

  test.each(["", "0c", "0c02ff", "0c016161", "0c80", "0c8400", "300161", "1e0100", "1e02d800", "1c04ffffffff", "0200"])(
    "refuses the BER value #%s",
    (hex) => expect(() => key(`cn=#${hex}`)).toThrow("expected a BER string"),
  );

  test("takes 8 KiB, counted in bytes, and no more", () => {
    expect(key(`cn=${"x".repeat(8189)}`)).toHaveLength(8192);
    expect(() => key(`cn=${"x".repeat(8190)}`)).toThrow("limit of 8 KiB");
    expect(() => key(`cn=${"é".repeat(4095)}`)).toThrow("limit of 8 KiB");
  });

  test("takes 128 RDNs and no more", () => {
    expect(key(Array(128).fill("o=t").join()).split(",")).toHaveLength(128);
    expect(() => key(Array(129).fill("o=t").join())).toThrow("limit of 128 RDNs");
  });

  test("gives printable ASCII that is its own key, with one comma between RDNs", () => {
    const type = fc.constantFrom("cn", "labeledURI", "objectGUID");
    const rdn = fc.tuple(type, fc.string({ unit: "binary", minLength: 1 })).map(([t, v]) => `${t}=${hexEscape(v)}`);
    const property = fc.property(fc.array(rdn, { minLength: 1, maxLength: 4 }), (rdns) => {
      const result = key(rdns.join(","));
      expect(result).toMatch(/^[ -~]+$/);
      expect(result.split(",")).toEqual(rdns.map(key));
      expect(key(result)).toBe(result);
    });
    fc.assert(property, { numRuns: 500 });
  });

  test("gives the same answer or refusal with and without its fast path", () => {
    const schemas = [standardSchema, new Schema({ userid: "caseExactMatch", dc: "integerMatch" })];
    const everyCharacter = Array.from({ length: 0x180 }, (_, code) => String.fromCharCode(code));
    const placed = everyCharacter.flatMap((c) => [`cn=${c}`, `cn=A${c}`, `cn=A${c}B,o=T`, `${c}n=A`, `o=T${c}o=T`]);
    const texts = [...fc.sample(dnLikeText, 3000), ...placed];
    for (const schema of schemas) {
      expect(texts.filter((text) => schema.plainDn.test(text)).length).toBeGreaterThan(300);
      const answers = (toKey) => texts.map((text) => String(outcome(() => toKey(text, schema))));
      expect(answers(dnKey)).toEqual(answers(parsedDnKey));
    }
  });
});

describe("ancestorDn", () => {
  test("keeps the spelling", () => {
    const dn = 'cn="a,b"+sn=c\\,d; OU=People , O=T';
    expect([0, 1, 2, 3, 4].map((levels) => ancestorDn(dn, levels))).toEqual([dn, "OU=People , O=T", "O=T", "", ""]);
  });

  test("names the entry whose key is the rest of the key", () => {
    fc.assert(
      fc.property(spelledDn, fc.nat(3), (dn, levels) => {
        expect(key(ancestorDn(dn, levels))).toBe(key(dn).split(",").slice(levels).join(","));
      }),
    );
  });
});

test.each([
  ["cn=a,o=t", "o=t", true],
  ["o=t", "o=t", true],
  ["o=t", "", true],
  ["", "o=t", false],
  ["o=t", "cn=a,o=t", false],
  ["co=t", "o=t", false],
  ["cn=a\\,o=t", "o=t", false],
  ["cn=a+o=t", "o=t", false],
])("isAtOrBelow(%j, %j) is %s", (dn, base, expected) => {
  expect(isAtOrBelow(key(dn), key(base))).toBe(expected);
});
