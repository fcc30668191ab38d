import { expect, test } from "vitest";
import { parseFilter } from "../../../../src/ldap/filter/filter-parser.js";
import { DirectorySchema } from "../../../../src/ldap/schema/directory-schema.js";
import { standardSchema } from "../../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../../src/ldap/work.js";
import { FetchedAttributes } from "../../../../src/sources/directory/entries/fetched-attributes.js";
import { subschemaWith } from "../../../support/subschema.js";

const SITE_TYPES = [
  "( 1.2.3.1 NAME 'oldHash' SUP userPassword )",
  "( 1.2.3.2 NAME 'token' EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )",
  "( 1.2.3.3 NAME ( 'vpnSecret' 'vs' ) SUP token )",
  "( 1.2.3.4 NAME 'mustChangePassword' EQUALITY booleanMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.7 )",
];

function attributesFor(requested) {
  return new FetchedAttributes(
    requested,
    runToCompletion(DirectorySchema.read(subschemaWith(SITE_TYPES), standardSchema)),
  );
}

const check = (attributes, filter) => runToCompletion(attributes.checkFilter(parseFilter(filter)));

test.each([
  ...["userPassword", "USERPASSWORD;binary", "2.5.4.35", "oldHash", "vpnSecret", "vs", "1.2.3.3", "unicodePwd"],
  ...["msFVE-RecoveryPassword", "ms-Mcs-AdmPwd", "msLAPS-Password", "msLAPS-EncryptedDSRMPasswordHistory"],
  ...["sambaNTPassword", "ntPwdHistory", "krbPrincipalKey", "oathSecret", "sshPrivateKey"],
])("%s can be neither read nor tested, unless it is named", (name) => {
  const entry = { dn: "", attributes: [{ name }, { name: "cn" }] };
  const unnamed = attributesFor(["*", "+"]);
  expect(unnamed.admit(entry).attributes).toEqual([{ name: "cn" }]);
  expect(attributesFor(["cn"]).toFetchFor([name, "sn"])).toEqual(["sn"]);
  for (const filter of [`(${name}=a)`, `(&(cn=a)(!(${name}=*)))`, `(${name}>=a)`, `(${name}:2.5.13.18:=a)`])
    expect(() => check(unnamed, filter)).toThrow(/^filter: .* can hold secrets/);

  const named = attributesFor(["*", name]);
  expect(named.admit(entry)).toEqual(entry);
  check(named, `(${name}=a)`);
});

test.each(["(token=a)", "(:2.5.13.17:=a)", "(1.2.3.99=a)"])("%s could test a secret, and is refused", (filter) => {
  expect(() => check(attributesFor(["*"]), filter)).toThrow(/^filter: /);
});

test.each(["mustChangePassword", "pwdLastSet", "secretary", "badPasswordTime", "sshPublicKey"])(
  "%s is no secret",
  (name) => expect(attributesFor(["*"]).isWithheld(name)).toBe(false),
);

test.each([
  [["*"], ["cn", "userPassword", "notInTheSchema", "*", "1.1"], undefined],
  [["*"], ["entryUUID", "cn"], ["cn", "entryUUID"]],
  [["*"], ["+"], ["+"]],
  [["*"], ["memberOf"], ["memberOf"]],
  [["*", "memberOf"], ["MEMBEROF"], undefined],
  [["cn"], ["sn"], ["sn"]],
  [["cn;lang-de"], ["cn"], ["cn"]],
])("with %j fetched, a request for %j asks the directory for %j", (requested, wanted, expected) => {
  expect(attributesFor(requested).toFetchFor(wanted)).toEqual(expected);
});
