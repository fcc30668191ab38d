import { expect, test } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { tempFile } from "../support/sidecar.js";

const read = (keys) =>
  readConfigFile(
    tempFile("c.yaml", JSON.stringify({ upstream: { urls: "ldap://a.example", base_dn: "O=T", ...keys } })),
  ).upstream;

test("two keys are enough, and the rest have defaults", () => {
  expect(read({ urls: ["LDAPS://[::1]:636/"], stale_if_error: 0, mode: "Mirror" })).toMatchObject({
    urls: ["ldaps://[::1]:636"],
    base: { text: "O=T", key: "o=t" },
    mode: "mirror",
    changeFeed: "auto",
    attributes: ["*"],
    ttlMs: 300_000,
    staleIfErrorMs: 0,
  });
});

test.each([
  [{ urls: undefined }, "urls: is required"],
  [{ base_dn: undefined }, "base_dn: is required"],
  [{ base_dn: "example.com" }, "upstream.base_dn: "],
  [{ urls: "a.example:389" }, "is not of the form ldap://HOST"],
  [{ urls: "ldap://a.example/dc=example" }, "is not of the form ldap://HOST"],
  [{ urls: "ldap://me:hunter2@a.example" }, /^(?!.*hunter2).*use bind_dn and bind_password_file/],
  [{ bind_dn: "cn=reader" }, "bind_dn: needs bind_password_file"],
  [{ bind_dn: "cn=reader", bind_password_file: "missing" }, /bind_password_file: .*missing/],
  [{ ca_file: "c.yaml" }, "ca_file: has no effect"],
  [{ ttl: 0 }, "ttl: must be above zero"],
  [{ attributes: ["cn, sn"] }, "attributes[0]: is not an attribute name"],
  [{ bind_password: "x" }, "bind_password: unknown key"],
])("%j is refused", (keys, cause) => {
  expect(() => read(keys)).toThrow(cause);
});
