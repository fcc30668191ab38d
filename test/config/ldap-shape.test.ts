import { expect, test } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { formatLdapUrl } from "../../src/config/listener-url.js";
import { ANY_PORTS, runToEnd } from "../support/sidecar.js";
import { refusalOf, saveConfig } from "./config-files.js";

const upstream = { urls: ["ldap://127.0.0.1"], base_dn: "dc=example,dc=com" };
const read = (ldap) => readConfigFile(saveConfig(JSON.stringify({ upstream, ldap }))).ldap;

test("the listener is off by default", () => {
  expect(read(undefined)).toEqual({ listen: [], readers: [] });
});

test.each([
  ["ldap://127.0.0.1", "ldap://127.0.0.1:389"],
  ["LDAPS://[::1]/", "ldaps://[::1]:636"],
  ["ldap://[::1]:3389", "ldap://[::1]:3389"],
  ["ldapi://%2Frun%2Fldap.sock", "ldapi://%2Frun%2Fldap.sock"],
])("%s means %s", (listen, meant) => {
  expect(read({ listen }).listen.map(formatLdapUrl)).toEqual([meant]);
});

test("a reader is a DN, or a name of Active Directory", () => {
  const readers = ["CN=App, dc=example,dc=com", "app@example.com", "EXAMPLE\\app"];
  expect(read({ readers }).readers).toEqual(readers);
});

test.each([
  [{ listen: "127.0.0.1:389" }, "is not of the form ldap://HOST[:PORT]"],
  [{ listen: "ldap://127.0.0.1/dc=example" }, "is not of the form ldap://HOST[:PORT]"],
  [{ listen: "ldap://127.0.0.1:70000" }, "ldap.listen"],
  [{ readers: ["app"] }, "ldap.readers[0]"],
  [{ readers: [""] }, "ldap.readers[0]"],
  [{ reader: [] }, "ldap.reader: unknown key; did you mean readers?"],
])("%j is refused", (keys, cause) => {
  expect(refusalOf(() => read(keys))).toContain(cause);
});

test("ldaps:// without a certificate stops the start", async () => {
  const ended = await runToEnd(["serve", ...ANY_PORTS], { DITCACHE_LDAP_LISTEN: "ldaps://127.0.0.1:0" });
  expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining("needs tls.cert_file") });
});
