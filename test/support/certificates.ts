// Makes X.509 certificates with Node.js alone, so that no key is committed and none expires.
import { generateKeyPairSync, randomInt, sign } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { boolean, element, integer, octets, SEQUENCE, SET } from "../../src/ldap/protocol/ber.js";

const sequence = (...parts) => element(SEQUENCE, parts);
const oid = (hex) => octets(Buffer.from(hex, "hex"), 0x06);
const ECDSA_WITH_SHA256 = sequence(oid("2a8648ce3d040302"));
const nameOf = (commonName) => sequence(element(SET, [sequence(oid("550403"), octets(commonName, 0x0c))]));
const inDays = (days) =>
  octets(new Date(Date.now() + days * 86_400_000).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, ""), 0x17);

function certify(subject, publicKey, issuerKey, extension, days = [-1, 1]) {
  const body = sequence(
    element(0xa0, [integer(2)]),
    integer(randomInt(1, 2 ** 30)),
    ECDSA_WITH_SHA256,
    nameOf("Test CA"),
    sequence(...days.map(inDays)),
    nameOf(subject),
    publicKey.export({ type: "spki", format: "der" }),
    element(0xa3, [sequence(extension)]),
  );
  const der = sequence(body, ECDSA_WITH_SHA256, element(0x03, [Buffer.of(0), sign("sha256", body, issuerKey)]));
  return `-----BEGIN CERTIFICATE-----\n${der.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`;
}

/**
 * A new CA, and a server certificate from it for these host names and IPv4 addresses. `days` is the first and last day
 * on which that is valid, counted from today. `issueClient` makes a client certificate from the same CA.
 */
export function makeCertificates(hosts = ["localhost", "127.0.0.1"], days = undefined) {
  const [authority, server] = [0, 1].map(() => generateKeyPairSync("ec", { namedCurve: "P-256" }));
  const names = hosts.map((host) => (isIP(host) ? octets(Buffer.from(host.split(".")), 0x87) : octets(host, 0x82)));
  const isCa = sequence(oid("551d13"), boolean(true), octets(sequence(boolean(true))));
  const alternativeNames = sequence(oid("551d11"), octets(sequence(...names)));
  const ca = certify("Test CA", authority.publicKey, authority.privateKey, isCa);
  const cert = certify("Test server", server.publicKey, authority.privateKey, alternativeNames, days);
  const key = server.privateKey.export({ type: "pkcs8", format: "pem" });

  const directory = mkdtempSync(join(tmpdir(), "ditcache-certificates-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  function save(name, text) {
    const file = join(directory, `${name}.pem`);
    writeFileSync(file, text);
    return file;
  }
  let clientCount = 0;
  function issueClient(commonName: string) {
    const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const isNoCa = sequence(oid("551d13"), octets(sequence()));
    const name = `client-${++clientCount}`;
    return {
      certFile: save(name, certify(commonName, publicKey, authority.privateKey, isNoCa)),
      keyFile: save(`${name}-key`, privateKey.export({ type: "pkcs8", format: "pem" })),
    };
  }
  const [caFile, certFile, keyFile] = Object.entries({ ca, cert, key }).map(([name, text]) => save(name, text));
  return { ca, cert, key, caFile, certFile, keyFile, issueClient };
}
