import { expect, test } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { refusalOf, saveConfig } from "./config-files.js";

const upstream = { urls: ["ldap://127.0.0.1"], base_dn: "dc=example,dc=com" };
const read = (keys) => readConfigFile(saveConfig(JSON.stringify({ upstream, ...keys })));

test("the base of users may spell the directory's base in another way", () => {
  const { identity } = read({ users: { base_dn: "ou=People, DC=Example, DC=com", name_attributes: "mail" } });
  expect(identity.users).toMatchObject({ base: { text: "ou=People, DC=Example, DC=com" }, nameAttributes: ["mail"] });
  expect(identity.groups).toEqual({ base: undefined, filter: undefined, nameAttribute: "cn" });
});

test.each([
  [{ users: { base_dn: "people" } }, "users.base_dn: expected '='"],
  [{ users: { base_dn: "dc=com" } }, 'users.base_dn: "dc=com" is not at or below upstream.base_dn'],
  [{ users: { filter: "(uid=a" } }, "users.filter: expected ')'"],
  [{ users: { name_attributes: [] } }, "users.name_attributes: needs at least one attribute"],
  [{ users: { name_attributes: ["uid", "e mail"] } }, "users.name_attributes[1]: is not an attribute name"],
  [{ users: { name_attribute: "uid" } }, "users.name_attribute: unknown key; did you mean name_attributes?"],
  [{ groups: { base_dn: "groups" } }, "groups.base_dn: expected '='"],
  [{ groups: { filter: "(cn=a" } }, "groups.filter: expected ')'"],
  [{ groups: { name_attribute: "c n" } }, "groups.name_attribute: is not an attribute name"],
  [{ groups: { name_attributes: ["cn"] } }, "groups.name_attributes: unknown key; did you mean name_attribute?"],
])("%j is refused", (keys, cause) => {
  expect(refusalOf(() => read(keys))).toContain(cause);
});
