import { expect, test } from "vitest";
import { LdapError } from "../../../src/ldap/ldap-error.js";
import { checkSelection, selectAttributes } from "../../../src/ldap/schema/attribute-selection.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";

const HELD = ["cn", "cn;lang-en-US", "sn", "userCertificate", "memberOf", "entryUUID", "Badge"];

test.each([[[]], [["*", "+"]]])("%j needs no selection", (requested) => {
  expect(selectAttributes(requested, standardSchema)).toBeUndefined();
});

test.each([
  [["1.1"], []],
  [
    ["1.1", "surname", "BADGE"],
    ["sn", "Badge"],
  ],
  [["*"], HELD.filter((name) => name !== "entryUUID")],
  [["*", "entryuuid"], HELD],
  [["+"], ["memberOf", "entryUUID"]],
  [["name"], ["cn", "cn;lang-en-US", "sn"]],
  [["2.5.4.3;LANG-EN-us"], ["cn;lang-en-US"]],
  [["cn;lang-en"], []],
  [["cn;lang-en-"], ["cn;lang-en-US"]],
  [["userCertificate;binary"], ["userCertificate"]],
])("%j selects %j", (requested, selected) => {
  expect(HELD.filter(selectAttributes(requested, standardSchema))).toEqual(selected);
});

test("a malformed name is refused", () => {
  expect(() => checkSelection(["cn,sn"])).toThrow(LdapError);
});
