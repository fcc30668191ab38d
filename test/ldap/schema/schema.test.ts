import { expect, test } from "vitest";
import { dnKey } from "../../../src/ldap/dn/dn.js";
import { BUILT_IN_TYPES } from "../../../src/ldap/schema/attribute-types.js";
import { Schema, standardSchema } from "../../../src/ldap/schema/schema.js";

test("equivalent descriptions have one key", () => {
  const keys = ["cn;a;b", "commonName;B;A", "2.5.4.3;b;a;b"].map((name) => standardSchema.attributeKey(name));
  expect(keys).toEqual(["cn;a;b", "cn;a;b", "cn;a;b"]);
  expect(standardSchema.attributeKey("__PROTO__")).toBe("__proto__");
});

test("pager is a telephone number, under each of its names", () => {
  expect(standardSchema.attributeKey("pagerTelephoneNumber")).toBe("pager");
  expect(standardSchema.equalityForm("pager", "+1 555-0100")).toBe("+15550100");
});

test("binary types and the binary option are binary", () => {
  const names = ["JPEGPHOTO", "objectGUID", "2.5.4.36", "x;Binary", "cn", "userPassword", "binary"];
  expect(names.filter((name) => standardSchema.isBinary(name))).toEqual(names.slice(0, 4));
});

test("a stored value is found under the equality form of each value that matches it", () => {
  expect(standardSchema.storedForms("member", "CN=A, O=T")).toEqual([
    standardSchema.equalityForm("member", "cn=a,o=t"),
  ]);
  expect(standardSchema.storedForms("objectClass", "2.5.6.7")).toEqual(["organizationalperson", "person", "top"]);
  expect(standardSchema.storedForms("uidNumber", "x")).toEqual([]);
});

test("a configured rule covers all names of its type, in that schema alone", () => {
  const schema = new Schema({ userID: "CASEEXACTMATCH", badgeCode: "2.5.13.5" });
  expect(dnKey("UID=Ada,O=T", schema)).toBe("uid=Ada,o=t");
  expect(dnKey("BadgeCode=X", schema)).toBe("badgecode=X");
  expect(dnKey("UID=Ada,BadgeCode=X", standardSchema)).toBe("uid=ada,badgecode=x");
});

test.each([
  [{ badge: "soundexMatch" }, /badge: "soundexMatch" is not a supported equality rule \(.*caseExactMatch/],
  [{ badge: "integerBitAndMatch" }, /not a supported equality rule/],
  [{ "cn;lang-en": "caseExactMatch" }, /is not an attribute name/],
  [{ uid: "caseExactMatch", userid: "integerMatch" }, /userid already has a different rule/],
])("refuses the rules %j", (rules, message) => {
  expect(() => new Schema(rules)).toThrow(message);
});

test("the built-in table uses each name once, and every supertype resolves", () => {
  const names = BUILT_IN_TYPES.flatMap((type) => type.names);
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
  for (const { names, supertype } of BUILT_IN_TYPES) {
    expect(standardSchema.describe(names[0]).type.supertype?.name).toBe(supertype);
  }
});
