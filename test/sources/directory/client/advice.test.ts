import { copyFileSync } from "node:fs";
import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { makeCertificates } from "../../../support/certificates.js";
import { freePort } from "../../../support/ports.js";
import { clientOf, startScriptedLdap } from "../../../support/scripted-ldap.js";
import { tempFile } from "../../../support/sidecar.js";

vi.mock("node:dns/promises", () => ({
  lookup: async (host) => (host === "127.0.0.1" ? [{ address: host }] : Promise.reject(new Error("no such name"))),
}));

const absent = (search) => search.done(32);
const account = () => ({ bindDn: "cn=r", bindPasswordFile: tempFile("password", "secret") });

/** The problem after one attempt to connect, which the log must tell in the same words. */
async function problemWith(server, settings = {}) {
  const lines = [];
  const client = clientOf(server, settings, pino({}, { write: (line) => lines.push(JSON.parse(line).msg) }));
  await client.probe();
  const { cause, advice } = client.servers.problem;
  expect(lines).toEqual([`${cause}; ${advice}`]);
  return lines[0];
}

test("a server that cannot be reached", async () => {
  expect(await problemWith({ url: "ldap://ldap.invalid" })).toMatch(/^cannot reach.*be resolved.*DNS/);
  expect(await problemWith({ url: `ldap://127.0.0.1:${await freePort()}` })).toMatch(/refused.*is running/);
  const missing = encodeURIComponent(`${tempFile("file", "")}.socket`);
  expect(await problemWith({ url: `ldapi://${missing}` })).toMatch(/no such file.*listens on the socket/);
});

test("TLS that does not fit", async () => {
  const { ca, cert, key, caFile } = makeCertificates();
  const plain = await startScriptedLdap(absent);
  const secure = await startScriptedLdap(absent, { ldaps: { ca, cert, key, requestCert: true } });
  expect(await problemWith(plain, { startTls: true })).toMatch(/StartTLS was answered.*offers StartTLS/);
  expect(await problemWith(secure)).toMatch(/TLS failed.*set upstream\.ca_file/);
  expect(await problemWith(secure, { caFile })).toMatch(/certificate required.*upstream\.cert_file/);
  expect(await problemWith({ url: secure.url.replace("ldaps", "ldap") })).toMatch(/needs ldaps:/);
});

test.each([
  [49, /invalidCredentials.*the password in upstream\.bind_password_file/],
  [13, /confidentialityRequired.*upstream\.start_tls/],
  [34, /invalidDNSyntax.*full DN/],
  [51, /busy.*another replica/],
])("a bind that is answered with %i", async (bindCode, words) => {
  const line = await problemWith(Object.assign(await startScriptedLdap(absent), { bindCode }), account());
  expect(line).toMatch(words);
  expect(line).toMatch(/^cannot bind to/);
});

test("a password file that has gone", async () => {
  const settings = { bindDn: "cn=r", bindPasswordFile: `${tempFile("password", "")}.gone` };
  expect(await problemWith(await startScriptedLdap(absent), settings)).toMatch(/no such file.*read that file/);
});

test.each([
  [50, /insufficientAccessRights/, /right to read/],
  [51, /busy/, /load/],
  [undefined, /did not answer/, /upstream\.timeout/],
])("requests that keep ending in %s are a problem until one succeeds", async (code, cause, advice) => {
  let answer = code;
  const server = await startScriptedLdap((search) => answer !== undefined && search.done(answer));
  const client = clientOf(server, { timeoutMs: 1000 });
  for (let i = 0; i < 3; i++) {
    expect(client.servers.problem).toBeUndefined();
    await client.read("o=t", []).catch(() => {});
  }
  expect(client.servers.problem).toEqual({
    cause: expect.stringMatching(cause),
    advice: expect.stringMatching(advice),
  });
  answer = 32;
  await client.read("o=t", []);
  expect(client.servers.problem).toBeUndefined();
});

test("a failure to connect is forgotten even if an older connection carries all requests", async () => {
  const server = await startScriptedLdap(absent);
  const client = clientOf(server);
  await client.probe();
  server.bindCode = 51;
  await expect(client.servers.connect()).rejects.toThrow(/busy/);
  server.bindCode = 0;
  const problemAfterRead = () => client.read("o=t", []).then(() => client.servers.problem);
  await expect.poll(problemAfterRead, { timeout: 20_000 }).toBeUndefined();
});

test("SASL EXTERNAL is refused if it is anonymous or the subject changes, and another account is a move", async () => {
  const { cert, key, caFile, issueClient } = makeCertificates();
  const server = await startScriptedLdap(absent, { ldaps: { cert, key } });
  const settings = { caFile, ...issueClient("a"), certSubject: "CN=a" };
  server.identity = "";
  expect(await problemWith(server, settings)).toMatch(/for an anonymous one.*map the certificate/);

  const { servers } = clientOf(server, settings);
  const seen = [];
  for (server.identity of ["dn:cn=a", "dn: cn=a", "dn:cn=b", "u:EXAMPLE\\b", undefined]) {
    await servers.connect();
    seen.push([servers.accountDn, servers.moveCount]);
  }
  expect(seen.flat()).toEqual(["cn=a", 1, "cn=a", 1, "cn=b", 2, undefined, 3, undefined, 3]);
  expect(new Set(server.passwords)).toEqual(new Set(["SASL EXTERNAL"]));

  for (const [name, file] of Object.entries(issueClient("b"))) copyFileSync(file, settings[name]);
  expect(await problemWith(server, settings)).toMatch(/another subject.*restart/);
});
