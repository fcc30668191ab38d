import { copyFileSync } from "node:fs";
import { expect, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { makeCertificates } from "../support/certificates.js";
import { READER } from "../support/directory-server.js";
import { freePort } from "../support/ports.js";
import { clientOf } from "../support/scripted-ldap.js";
import { tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const NO_PASSWORD = { bindDn: undefined, bindPasswordFile: undefined };
const socketUrl = (path) => `ldapi://${encodeURIComponent(path)}`;

/** Whom the client reads as, or else its problem. Anonymous readers do not see the suffix. */
async function outcomeOf(client) {
  const entry = await client.read(SUFFIX, ["1.1"]).catch(() => undefined);
  const { problem, accountDn } = client.servers;
  return entry === undefined ? `${problem?.cause}; ${problem?.advice}` : accountDn;
}

test.each(["ldaps", "StartTLS"])("slapd takes a client certificate over %s", async (way) => {
  const { caFile, certFile, keyFile, issueClient } = makeCertificates();
  const ldapsUrl = `ldaps://127.0.0.1:${await freePort()}`;
  const global = [
    ...[`TLSCACertificateFile ${caFile}`, `TLSCertificateFile ${certFile}`, `TLSCertificateKeyFile ${keyFile}`],
    ...["TLSVerifyClient demand", `authz-regexp "^cn=sidecar$" "${READER}"`],
  ];
  const server = await startSlapd({ global, urls: [ldapsUrl] });
  const tls = { caFile, ...(way === "ldaps" ? { urls: [ldapsUrl] } : { startTls: true }) };
  const outcome = (...settings) => outcomeOf(clientOf(server, Object.assign({}, tls, ...settings)));

  expect(await outcome(issueClient("sidecar"), NO_PASSWORD)).toBe(READER);
  expect(await outcome(issueClient("other"), NO_PASSWORD)).toBe("cn=other");
  expect(await outcome(issueClient("other"))).toBe(READER);
  expect(await outcome()).toMatch(/upstream\.cert_file/);

  const files = makeCertificates().issueClient("sidecar");
  const client = clientOf(server, { ...tls, ...files, ...NO_PASSWORD, certSubject: "CN=sidecar" });
  expect(await outcomeOf(client)).toMatch(/upstream\.cert_file/);
  for (const [name, file] of Object.entries(issueClient("sidecar"))) copyFileSync(file, files[name]);
  await expect.poll(() => outcomeOf(client), { timeout: 20_000 }).toBe(READER);
});

test("slapd is reached over a Unix socket, as the socket's user or with a password", async () => {
  const urls = [socketUrl(`${tempFile("Mixed Case", "")}.socket`)];
  const global = [`authz-regexp "^gidNumber=.*,cn=peercred,cn=external,cn=auth$" "cn=local,${SUFFIX}"`];
  const server = await startSlapd({ global, urls });
  expect(await outcomeOf(clientOf(server, { urls, ...NO_PASSWORD }))).toBe(`cn=local,${SUFFIX}`);
  expect(await outcomeOf(clientOf(server, { urls, startTls: true }))).toBe(READER);
});

test("389 is reached over a Unix socket, and a user whom it does not map is not taken for an account", async () => {
  const server = await start389ds();
  const settings = { ldapilisten: "on", ldapiautobind: "off", ldapifilepath: `${server.directory}/socket` };
  const changes = Object.entries(settings).map(
    ([name, value]) => `replace: nsslapd-${name}\nnsslapd-${name}: ${value}\n-\n`,
  );
  await server.change(`dn: cn=config\nchangetype: modify\n${changes.join("")}`);
  await server.stop();
  await server.start();
  const urls = [socketUrl(settings.ldapifilepath)];
  expect(await outcomeOf(clientOf(server, { urls }))).toBe(READER);
  expect(await outcomeOf(clientOf(server, { urls, ...NO_PASSWORD }))).toMatch(/^cannot bind.*accept SASL EXTERNAL/);
});

test("slapd's refusals say what to change", async () => {
  const server = await startSlapd({ global: ["disallow bind_anon"] });
  const outcome = (settings) => outcomeOf(clientOf(server, settings));
  expect(await outcome({ bindPasswordFile: tempFile("password", "wrong") })).toMatch(/^cannot bind.*the password/);
  expect(await outcome(NO_PASSWORD)).toMatch(/set upstream\.bind_dn/);
  expect(await outcome({ startTls: true })).toMatch(/offers StartTLS/);
  expect(await outcome({ urls: [server.url.replace("ldap", "ldaps")] })).toMatch(/speaks TLS/);
});

test("a slapd whose database refuses searches is left for its replica", async () => {
  const [restricted, sound] = [await startSlapd({ database: ["restrict search"] }), await startSlapd()];
  const client = clientOf(restricted, { urls: [restricted.url, sound.url], base: { text: SUFFIX } });
  expect([await outcomeOf(client), client.servers.url]).toEqual([READER, sound.url]);
});
