import { expect, test } from "vitest";
import { extendedDnOrNone } from "../../../src/ldap/dn/extended-dn.js";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { DirectorySchema } from "../../../src/ldap/schema/directory-schema.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { DOMAIN_SUBSCHEMA, domainDialect, PERSON } from "../../support/model-domain.js";
import { entryOf } from "../arbitraries.js";

const schema = runToCompletion(DirectorySchema.read(DOMAIN_SUBSCHEMA, standardSchema, domainDialect()));
const ALL_BITS = ":1.2.840.113556.1.4.803:=";

function verdictOf(filter, attributes) {
  const compiled = runToCompletion(schema.compile(parseFilter(filter)));
  return compiled === undefined ? "forwarded" : (runToCompletion(compiled.match(entryOf(attributes))) ?? "in doubt");
}

test.each([
  ["(sn=MÜLLER)", { sn: "Müller" }, true],
  ["(sn=Miller)", { sn: "Müller" }, false],
  ["(sn=Muller)", { sn: "Müller" }, "in doubt"],
  ["(!(sn=Muller))", { sn: "Müller" }, "in doubt"],
  ["(sn=*ull*)", { sn: "Müller" }, "in doubt"],
  ["(sn=Soren)", { sn: "Søren" }, "in doubt"],
  ["(sn=Aesir)", { sn: "Æsir" }, "in doubt"],
  ["(sn=ab)", { sn: "ａ😀b" }, "in doubt"],
  ["(sn=a b)", { sn: "a  b" }, "in doubt"],
  ["(sn=あ)", { sn: "ア" }, "forwarded"],
  ["(sn=Иван)", { sn: "Пётр" }, false],
  ["(name=Ann)", { sn: "Ann", name: "Bob" }, false],
  ["(telephoneNumber=123)", { telephoneNumber: "1-23" }, false],
  ["(unixHomeDirectory=/a)", { unixHomeDirectory: "/A" }, "in doubt"],
  ["(groupType=2147483650)", { groupType: "-2147483646" }, "forwarded"],
  ["(groupType<=0)", { groupType: "-2147483646" }, true],
  [`(groupType${ALL_BITS}2147483648)`, { groupType: "-2147483646" }, true],
  [`(groupType${ALL_BITS}4294967296)`, { groupType: "-2147483646" }, "forwarded"],
  ["(accountExpires>=4294967298)", { accountExpires: "9223372036854775807" }, true],
  ["(objectCategory=USER)", { objectCategory: PERSON }, true],
  ["(objectCategory=unknown)", { objectCategory: PERSON }, "forwarded"],
  ["(member=cn=ann, o=t)", { member: "CN=Ann,O=t" }, true],
  ["(member=cn=Rene,o=t)", { member: "CN=René,O=t" }, "in doubt"],
  ["(!(member=cn=Bob,o=t))", { member: "CN=Ann,O=t" }, "forwarded"],
  ["(member=<SID=S-1-5-11>)", { member: "CN=Ann,O=t" }, "forwarded"],
  ["(objectGUID=3f680b7d-df7e-4ab0-a758-2946f9bcfabf)", {}, "forwarded"],
  ["(wellKnownObjects=B:2:00:O=t)", {}, "forwarded"],
  ["(tokenGroups=*)", {}, "forwarded"],
  ["(objectClass=*)", {}, true],
  ["(objectClass=user)", {}, false],
  ["(!(objectClass=user))", {}, "in doubt"],
])("%s on %j is %s", (filter, attributes, verdict) => {
  expect(verdictOf(filter, attributes)).toBe(verdict);
});

test("a DN with an accent has no reliable key, since Windows finds its entry without the accent", () => {
  expect(["CN=Rene,O=t", "CN=René,O=t", "CN=Søren,O=t"].map((dn) => schema.hasReliableKey(dn))).toEqual([
    true,
    false,
    false,
  ]);
  expect(schema.identityOf("cn=RENÉ, o=t")).toBe(schema.identityOf("CN=René,O=t"));
  expect(schema.identityOf("CN=a  b,O=t")).not.toBe(schema.identityOf("CN=a b,O=t"));
});

test("only a whole GUID, SID or well-known GUID is an extended DN", () => {
  const hex = "a9d1ca15768811d1aded00c04fd8d5cd";
  for (const text of [`<GUID=${hex}>`, "<sid=S-1-5-11>", "<SID=01010000000000050b000000>", `<WKGUID=${hex},O=t>`])
    expect(extendedDnOrNone(text), text).toEqual({ extended: text });
  for (const text of ["<GUID=>", `<GUID=${hex}>;O=t`, "<SID=S-1>", `<WKGUID=${hex}>`, `<WKGUID=${hex},O=\0>`, "O=t"])
    expect(extendedDnOrNone(text), text).toBeUndefined();
});
