import { expect, test } from "vitest";
import { accountDigestOf } from "../../../../src/sources/directory/feeds/account-digest.js";

const digestOf = (attributes) =>
  accountDigestOf({
    dn: "cn=reader",
    attributes: Object.entries(attributes).map(([name, values]) => ({ name, values, binaryValues: [] })),
  });

test("an account's digest changes with its groups, but not with a login or the order of values", () => {
  const digest = digestOf({ cn: ["reader"], memberOf: ["cn=a", "cn=b"], lastLogon: ["1"] });
  expect(digestOf({ memberOf: ["cn=b", "cn=a"], cn: ["reader"], lastLogon: ["2"] })).toBe(digest);
  expect(digestOf({ cn: ["reader"], memberOf: ["cn=a"], lastLogon: ["1"] })).not.toBe(digest);
});
