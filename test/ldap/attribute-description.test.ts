import { expect, test } from "vitest";
import { checkAttributeDescription } from "../../src/ldap/attribute-description.js";
import { LdapError } from "../../src/ldap/ldap-error.js";

test.each(["cn", "2.5.4.3", "cn;lang-en;binary", "my_attribute", "member;range=0-1499", "member;Range=1500-*"])(
  "%j is an attribute description",
  (name) => expect(() => checkAttributeDescription(name)).not.toThrow(),
);

test.each(["", "c n", "cn;", ";x", "1cn", "2.", "cn\n", "cn=a", "é", "__proto__", "cn;range=a"])(
  "%j is not",
  (name) => {
    expect(() => checkAttributeDescription(name)).toThrow(LdapError);
  },
);

test("a name that is too long is refused with the limit", () => {
  expect(() => checkAttributeDescription("a".repeat(1025))).toThrow("limit of 1024 characters");
});
