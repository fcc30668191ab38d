import { expect, test } from "vitest";
import { accountOf } from "../../../src/service/identity/account.js";
import { entryOf } from "../../ldap/arbitraries.js";
import { dnOf } from "../../support/cache.js";

const read = (attributes) => accountOf(entryOf(attributes), dnOf("cn=x,o=t"));
const [NEVER, ALWAYS] = [Infinity, -Infinity];

test.each([
  [{}, NEVER],
  [{ userAccountControl: "512" }, NEVER],
  [{ userAccountControl: "66050" }, ALWAYS],
  [{ nsAccountLock: "TRUE" }, ALWAYS],
  [{ NSACCOUNTLOCK: "true" }, ALWAYS],
  [{ nsAccountLock: "false" }, NEVER],
  [{ pwdAccountLockedTime: "000001010000Z" }, ALWAYS],
  [{ pwdAccountLockedTime: "20240101000000Z" }, NEVER],
  [{ shadowExpire: "-1" }, NEVER],
  [{ shadowExpire: "0" }, NEVER],
  [{ shadowExpire: "10957" }, Date.UTC(2000, 0)],
  [{ accountExpires: "0" }, NEVER],
  [{ accountExpires: "125911584000000000" }, Date.UTC(2000, 0)],
  [{ accountExpires: "125911584000000000", shadowExpire: "1" }, Date.UTC(1970, 0, 2)],
])("an account with %j is disabled from %d", (attributes, from) => {
  expect(read(attributes).disabledFrom).toBe(from);
});

test("Active Directory's largest accountExpires is never reached", () => {
  expect(read({ accountExpires: "9223372036854775807" }).disabledFrom).toBeGreaterThan(Date.UTC(9999, 0));
});

test("the values by which groups name a user are read", () => {
  expect(read({ userid: ["ada", "Ann"], gidNumber: "7", x500UniqueIdentifier: "'01'B" })).toMatchObject({
    uids: ["ada", "Ann"],
    gidNumber: "7",
    uniqueIdentifiers: ["'01'B"],
  });
});

test("the primary group's SID is the user's with the last number replaced", () => {
  const domain = "010500000000000515000000a1b2c3d4e5f6a7b8c9d0e1f2";
  const objectSid = Buffer.from(`${domain}50040000`, "hex");
  const { primaryGroupSid } = read({ objectSid, primaryGroupID: "513" });
  expect(Buffer.from(primaryGroupSid, "latin1").toString("hex")).toBe(`${domain}01020000`);
  expect(objectSid.toString("hex")).toBe(`${domain}50040000`);
  for (const primaryGroupID of ["0", "-1", "4294967296", "x"])
    expect(read({ objectSid, primaryGroupID }).primaryGroupSid).toBeUndefined();
  expect(read({ objectSid: Buffer.alloc(3), primaryGroupID: "513" }).primaryGroupSid).toBeUndefined();
});
