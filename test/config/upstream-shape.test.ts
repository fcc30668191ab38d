import { createHash } from "node:crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { readConfigFile } from "../../src/config/config-file.js";
import { fingerprintOf } from "../../src/sources/directory/bookmark.js";
import { makeCertificates } from "../support/certificates.js";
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
  [{ cert_file: "c.yaml", key_file: "c.yaml" }, "cert_file: has no effect"],
  [{ cert_file: "c.yaml", start_tls: true }, "cert_file: needs key_file"],
  [{ key_file: "c.yaml", start_tls: true }, "key_file: needs cert_file"],
  [{ cert_file: "c.yaml", key_file: "c.yaml", start_tls: true }, "holds no PEM certificate"],
  [{ urls: "ldapi:///" }, "absolute path"],
  [{ urls: "ldapi:///run/ldapi" }, "written as %2F"],
  [{ urls: "ldapi://run%2Fldapi" }, "absolute path"],
  [{ urls: "ldapi://%2Frun%00" }, "absolute path"],
  [{ urls: `ldapi://%2F${"a".repeat(107)}` }, "longer than 107 bytes"],
  [{ urls: "ldapi://%2Fs", start_tls: true }, "start_tls: has no effect"],
  [{ urls: "ldapi://%2Fs", ca_file: "c.yaml" }, "ca_file: has no effect"],
  [{ urls: ["ldapi://%2Fs", "ldap://a.example"] }, "different accounts"],
  [{ ttl: 0 }, "ttl: must be above zero"],
  [{ attributes: ["cn, sn"] }, "attributes[0]: is not an attribute name"],
  [{ bind_password: "x" }, "bind_password: unknown key"],
])("%j is refused", (keys, cause) => {
  expect(() => read(keys)).toThrow(cause);
});

const withCertificate = ({ certFile, keyFile }, keys = {}) =>
  read({ urls: "ldaps://a.example", cert_file: certFile, key_file: keyFile, ...keys });

test("a socket's path keeps its case, and with a bind DN it may be listed beside other URLs", () => {
  const keys = { bind_dn: "cn=r", bind_password_file: "c.yaml", start_tls: true };
  const { urls } = read({ urls: ["LDAPI://%2fRun%2fS%20d/", "ldap://a.example"], ...keys });
  expect(urls).toEqual(["ldapi://%2FRun%2FS%20d", "ldap://a.example"]);
});

test("a client certificate needs its own key, and TLS on every URL that it is to bind on", () => {
  const { issueClient, keyFile } = makeCertificates();
  const client = issueClient("a");
  expect(() => withCertificate({ ...client, keyFile })).toThrow("is not the key of");
  expect(() => withCertificate(client, { urls: ["ldaps://a.example", "ldap://b.example"] })).toThrow("cannot bind");
});

test("the fingerprint tells accounts apart, and is what version 0.1.0 stored where that had the same settings", () => {
  const stored = (json) => createHash("sha256").update(json).digest("base64");
  expect(fingerprintOf(read({}))).toBe(stored('[["ldap://a.example"],"o=t",null,["*"],300000,0]'));
  expect(fingerprintOf(read({ bind_dn: "cn=r", bind_password_file: "c.yaml", start_tls: true }))).toBe(
    stored('[["ldap://a.example"],"o=t","cn=r",["*"],300000,0]'),
  );

  const { issueClient } = makeCertificates();
  const [first, renewed, other] = ["a", "a", "b"].map((name) => fingerprintOf(withCertificate(issueClient(name))));
  expect(renewed).toBe(first);
  expect(new Set([first, other, fingerprintOf(read({ urls: "ldaps://a.example" }))]).size).toBe(3);

  const local = read({ urls: "ldapi://%2Fs" });
  const own = fingerprintOf(local);
  const geteuid = vi.spyOn(process, "geteuid").mockReturnValue(54321);
  onTestFinished(() => geteuid.mockRestore());
  expect(fingerprintOf(local)).not.toBe(own);
});
