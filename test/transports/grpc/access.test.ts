import { copyFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as grpc from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { readOptions } from "../../../src/config/options.js";
import { makeCertificates } from "../../support/certificates.js";
import { clientAt } from "../../support/client.js";
import {
  ANY_PORTS,
  api,
  eventually,
  runToEnd,
  startSidecar,
  status,
  tempDir,
  tempFile,
} from "../../support/sidecar.js";

const HEALTH = "/grpc.health.v1.Health/Check";
const REFLECTION = ["v1", "v1alpha"].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
);
const pathsOf = (...services) => services.flatMap(({ service }) => Object.values(service).map(({ path }) => path));
const DATA = pathsOf(api.EntryCache, api.DitMap, api.Identity);
const WRITES = DATA.filter((path) => /\/(Put|Remove|Clear|Lock|Unlock)/.test(path));
const READS = DATA.filter((path) => !WRITES.includes(path));
const ADMIN = pathsOf(api.CacheAdmin);

/** Sends an empty request to any kind of method, on a new connection. Says "let in", or with what status it was not. */
async function knock(address, path, authorization, credentials = grpc.credentials.createInsecure()) {
  const client = new grpc.Client(address, credentials, { "grpc.use_local_subchannel_pool": 1 });
  onTestFinished(() => client.close());
  const metadata = new grpc.Metadata();
  if (authorization) metadata.set("authorization", authorization);
  const asIs = (bytes) => bytes;
  const call = client.makeBidiStreamRequest(path, asIs, asIs, metadata).end(Buffer.alloc(0));
  const code = await new Promise((resolve) =>
    call
      .on("data", () => resolve(status.OK))
      .on("error", (error) => resolve(error.code))
      .on("status", (end) => resolve(end.code)),
  );
  call.cancel();
  // Without a directory, a login that is let in fails its precondition.
  const hasNoDirectory = path === api.Identity.service.Authenticate.path && code === status.FAILED_PRECONDITION;
  return code === status.OK || code === status.INVALID_ARGUMENT || hasNoDirectory ? "let in" : status[code];
}

async function verdicts(address, paths, authorization) {
  return [...new Set(await Promise.all(paths.map((path) => knock(address, path, authorization))))].join();
}

const table = (address, authorization) =>
  Promise.all([DATA, ADMIN, REFLECTION, [HEALTH]].map((paths) => verdicts(address, paths, authorization)));

test("every method but health needs its token", async () => {
  const auth = {
    token_file: tempFile("data", "\ufeffdata-secret\r\n"),
    admin_token_file: tempFile("admin", "admin-secret\n"),
  };
  const sidecar = await startSidecar({ config: { auth } });
  const { address } = sidecar;
  for (const wrong of [undefined, "Bearer", "Bearer data-secre", "Basic data-secret", "data-secret"])
    expect(await table(address, wrong)).toEqual(["UNAUTHENTICATED", "UNAUTHENTICATED", "UNAUTHENTICATED", "let in"]);
  expect(await table(address, "bearer data-secret")).toEqual(["let in", "PERMISSION_DENIED", "let in", "let in"]);
  expect(await table(address, "Bearer admin-secret")).toEqual(["PERMISSION_DENIED", "let in", "let in", "let in"]);

  await expect(clientAt(address).putEntry({ dn: "o=forged" })).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
  await expect(sidecar.put("o=forged")).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
  expect(await clientAt(address, { token: "data-secret" }).containsEntry("o=forged")).toBe(false);
  expect(sidecar.stderr).not.toContain("secret");
});

test.each([
  ["token_file", ["UNAUTHENTICATED", "UNAUTHENTICATED", "UNAUTHENTICATED", "let in"]],
  ["admin_token_file", ["let in", "UNAUTHENTICATED", "let in", "let in"]],
])("with only %s", async (key, withoutToken) => {
  const { address } = await startSidecar({ config: { auth: { [key]: tempFile("token", "one") } } });
  expect(await table(address)).toEqual(withoutToken);
  expect(await table(address, "Bearer one")).toEqual(["let in", "let in", "let in", "let in"]);
});

const [IN, DENIED, UNKNOWN] = ["let in", "PERMISSION_DENIED", "UNAUTHENTICATED"];

test.each([
  [["read"], { read: [IN, DENIED, DENIED, IN], data: [UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN] }],
  [["read", "data"], { read: [IN, DENIED, DENIED, IN], data: [IN, IN, IN, IN] }],
  [["read", "admin"], { read: [IN, DENIED, DENIED, IN], admin: [DENIED, DENIED, IN, IN] }],
  [
    ["read", "data", "admin"],
    { read: [IN, DENIED, DENIED, IN], data: [IN, IN, DENIED, IN], admin: [DENIED, DENIED, IN, IN] },
  ],
])("who may read, write, administer and reflect with the token files %j", async (roles, expected) => {
  const keyOf = (role) => (role === "data" ? "token_file" : `${role}_token_file`);
  const auth = Object.fromEntries(roles.map((role) => [keyOf(role), tempFile("token", role)]));
  const { address } = await startSidecar({ config: { auth } });
  const row = (authorization) =>
    Promise.all([READS, WRITES, ADMIN, REFLECTION].map((paths) => verdicts(address, paths, authorization)));
  expect(await row(undefined)).toEqual([UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN]);
  for (const [token, verdict] of Object.entries(expected)) expect(await row(`Bearer ${token}`), token).toEqual(verdict);
});

test("tokens are rotated live, and an emptied file opens nothing", async () => {
  const file = tempFile("token", "old");
  const sidecar = await startSidecar({ config: { auth: { token_file: file } } });
  const accepted = () =>
    Promise.all(
      ["old", "new", ""].map(async (token) => (await knock(sidecar.address, DATA[0], `Bearer ${token}`)) === "let in"),
    );
  writeFileSync(file, "new\nold\n");
  await eventually(async () => expect(await accepted()).toEqual([true, true, false]));
  writeFileSync(file, "new");
  await eventually(async () => expect(await accepted()).toEqual([false, true, false]));
  writeFileSync(file, "\n");
  await eventually(() => expect(sidecar.stderr).toContain("the changed files are ignored"));
  expect(await accepted()).toEqual([false, true, false]);
});

test("mutual TLS lets in only its authority's certificates, and follows a rotation", async () => {
  const [first, second] = [makeCertificates(), makeCertificates()];
  const tls = { cert_file: first.certFile, key_file: first.keyFile, client_ca_file: first.caFile };
  const sidecar = await startSidecar({ config: { tls } });
  const address = sidecar.address.replace("127.0.0.1", "localhost");
  const as = ({ ca }, own) =>
    grpc.credentials.createSsl(...[ca, own?.key, own?.cert].map((pem) => pem && Buffer.from(pem)));
  const tryWith = (credentials) => knock(address, DATA[0], undefined, credentials);
  expect(await Promise.all([as(first, first), as(first), as(first, second), undefined].map(tryWith))).toEqual([
    ...["let in", "UNAVAILABLE", "UNAVAILABLE", "UNAVAILABLE"],
  ]);
  const connected = clientAt(address, { credentials: as(first, first) });
  await connected.putEntry({ dn: "o=t" });

  copyFileSync(second.certFile, tls.cert_file);
  await eventually(() => expect(sidecar.stderr).toContain("the changed files are ignored"));
  expect(await tryWith(as(first, first))).toBe("let in");
  copyFileSync(second.keyFile, tls.key_file);
  copyFileSync(second.caFile, tls.client_ca_file);
  await eventually(async () => expect(await tryWith(as(second, second))).toBe("let in"));
  expect([await tryWith(as(second, first)), await connected.containsEntry("o=t")]).toEqual(["UNAVAILABLE", true]);
  await expect(clientAt(address, { credentials: as(first, first) }).ready({ timeoutMs: 3000 })).rejects.toThrow(
    /certificate/,
  );
});

test("files that cannot secure anything end the start", async () => {
  const [one, other] = [makeCertificates(), makeCertificates()];
  for (const [config, cause] of [
    [{ tls: { cert_file: one.certFile, key_file: other.keyFile } }, "is not the unencrypted PEM key"],
    [
      { tls: { cert_file: one.certFile, key_file: one.keyFile, client_ca_file: tempFile("ca", "") } },
      "holds no PEM certificate",
    ],
    [{ auth: { token_file: tempFile("token", " \n") } }, "the file is empty"],
    [{ auth: { token_file: tempFile("token", "Bearer hunter2") } }, "without spaces"],
    [{ auth: { token_file: null } }, "token_file: is empty"],
  ]) {
    const { code, stderr } = await runToEnd([
      "serve",
      ...ANY_PORTS,
      "--config",
      tempFile("c.yaml", JSON.stringify(config)),
    ]);
    expect([code, stderr]).toEqual([2, expect.stringMatching(`^ditcache: (?!.*hunter2).*${cause}.*\n$`)]);
  }
});

test("an address beyond loopback needs a token, client certificates or --allow-insecure", async () => {
  const file = tempFile("any", "x");
  const read =
    (listen, config = {}, flags = {}, env = {}) =>
    () =>
      readOptions({ listen: [listen], config: tempFile("c.yaml", JSON.stringify(config)), ...flags }, env);
  const tls = { cert_file: file, key_file: file };
  for (const listen of ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "sidecar.example:1", "127.0.0.1.example:1"])
    await expect(read(listen)).rejects.toThrow("--allow-insecure");
  for (const config of [{ tls }, { auth: { admin_token_file: file } }])
    await expect(read("0.0.0.0:1", config)).rejects.toThrow("beyond loopback");
  for (const allowed of [
    ...["127.9.9.9:1", "[::1]:1", "localhost:1", "unix:/s"].map((listen) => read(listen)),
    read("0.0.0.0:1", { auth: { token_file: file } }),
    read("0.0.0.0:1", { auth: { read_token_file: file } }),
    read("0.0.0.0:1", { tls: { ...tls, client_ca_file: file } }),
    read("0.0.0.0:1", {}, { allowInsecure: true }),
    read("0.0.0.0:1", {}, {}, { DITCACHE_ALLOW_INSECURE: "true" }),
  ])
    await expect(allowed()).resolves.toBeDefined();
});

test("a Unix socket gets the mode asked for", async () => {
  const path = join(tempDir(), "s");
  await startSidecar({ args: ["--listen", `unix:${path}`, "--config", tempFile("c.yaml", "socket_mode: 0660")] });
  expect(statSync(path).mode & 0o777).toBe(0o660);
});
