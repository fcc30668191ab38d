import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { connect, createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { tlsAdvice } from "../../src/runtime/tls-advice.js";
import { makeCertificates } from "../support/certificates.js";

/** The error that Node.js gives a client with these options. */
async function failureOf(server, options) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  try {
    const socket = connect({ host: "127.0.0.1", port: server.address().port, ...options });
    return (await once(socket.resume(), "error"))[0];
  } catch (error) {
    return error;
  }
}
const adviceFor = async (server, options) => tlsAdvice(await failureOf(server, options), "shared");

test("an unknown authority and a wrong host name are told apart", async () => {
  const { ca, cert, key } = makeCertificates(["localhost"]);
  expect(await adviceFor(createTlsServer({ cert, key }), {})).toMatch(/^set shared\.ca_file/);
  expect(await adviceFor(createTlsServer({ cert: cert + ca, key }), {})).toMatch(/^set shared\.ca_file/);
  expect(await adviceFor(createTlsServer({ cert, key }), { ca })).toMatch(/host name/);
});

test.each([
  [[-2, -1], /^renew/],
  [[1, 2], /becomes valid/],
])("a certificate that is valid on days %j", async (days, advice) => {
  const { ca, cert, key } = makeCertificates(undefined, days);
  expect(await adviceFor(createTlsServer({ cert, key }), { ca })).toMatch(advice);
});

test.each(["TLSv1.2", "TLSv1.3"])("a %s server that wants a client certificate", async (maxVersion) => {
  const { ca, cert, key } = makeCertificates();
  const server = createTlsServer({ ca, cert, key, maxVersion, requestCert: true });
  expect(await adviceFor(server, { ca })).toMatch(/wants a client certificate.*shared\.cert_file/);
});

test.each([
  ["answers", (socket) => socket.once("data", () => socket.end("-ERR unknown command\r\n"))],
  ["hangs up", (socket) => socket.once("data", () => socket.end())],
])("a plain port that %s", async (_, serve) => {
  expect(await adviceFor(createServer(serve), {})).toMatch(/speaks TLS/);
});

test("a key that does not fit the certificate, or is encrypted", async () => {
  const [{ cert, key }, other] = [makeCertificates(), makeCertificates()];
  const locked = createPrivateKey(key).export({ type: "pkcs8", format: "pem", cipher: "aes-128-cbc", passphrase: "x" });
  expect(await adviceFor(createServer(), { cert, key: other.key })).toMatch(/key_file to the private key/);
  expect(await adviceFor(createServer(), { cert, key: locked })).toMatch(/no passphrase/);
});

test("a wrapped error is looked into, and other errors get no advice", () => {
  const cause = Object.assign(new Error("alert"), { code: "ERR_SSL_TLSV1_ALERT_UNKNOWN_CA" });
  expect(tlsAdvice(new Error("lost", { cause }), "upstream")).toMatch(/upstream\.cert_file.*server trusts/);
  expect(tlsAdvice(Object.assign(new Error("refused"), { code: "ECONNREFUSED" }), "upstream")).toBeUndefined();
  expect(tlsAdvice("text", "upstream")).toBeUndefined();
});
