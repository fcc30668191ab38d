import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { makeCertificates } from "../../support/certificates.js";
import { freePort } from "../../support/ports.js";
import { runToEnd, startSidecar, tempFile } from "../../support/sidecar.js";

async function checkAlone(file, ...flags) {
  return runToEnd(["config", "check", file, "-a", `127.0.0.1:${await freePort()}`, "--wait", "200ms", ...flags]);
}

test("the README's file is valid once its password file exists, and needs no sidecar", async () => {
  const [, example] = /```yaml\n(upstream:.*?)```/s.exec(readFileSync("README.md", "utf8"));
  const file = tempFile("ditcache.yaml", example);
  expect(await checkAlone(file)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/:5: upstream.bind_password_file/),
  });
  writeFileSync(join(dirname(file), "ldap-password"), "secret\n");
  expect(await checkAlone(file)).toEqual({ code: 0, stdout: "the file is valid\n", stderr: "" });
});

test("what would end a start fails the check, in any section", async () => {
  const [one, other] = [makeCertificates(), makeCertificates()];
  for (const [config, cause] of [
    [{ upstraem: {} }, "upstraem: unknown key"],
    [{ shared: { url: "http://cache" } }, "shared.url: "],
    [{ cache: { levels: [{ name: "a", max_size: "5x" }] } }, "cache.levels[0].max_size: "],
    [{ auth: { read_token_file: tempFile("token", "two words") } }, "auth.read_token_file: "],
    [{ tls: { cert_file: one.certFile, key_file: other.keyFile } }, "is not the unencrypted PEM key"],
    [{ load: ["missing.ldif"] }, "load[0]: "],
    [{ listen: ["0.0.0.0:1"] }, "beyond loopback"],
  ]) {
    const result = await checkAlone(tempFile("c.yaml", JSON.stringify(config)));
    expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(cause) });
  }
  expect((await checkAlone(tempFile("c.yaml", "listen: 0.0.0.0:1"), "--allow-insecure")).code).toBe(0);
});

test("a cache section is put to the sidecar, unless the check is offline", async () => {
  const file = tempFile("c.yaml", "cache: { levels: [{ name: d, type: disk }] }");
  const { address } = await startSidecar();
  expect(await runToEnd(["config", "check", file, "-a", address])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("needs --data-dir"),
  });
  expect(await checkAlone(file)).toMatchObject({ code: 1, stderr: expect.stringContaining("pass --offline") });
  expect(await checkAlone(file, "--offline")).toMatchObject({ code: 0, stderr: expect.stringContaining("--data-dir") });
});

test("apply and --cache-section need none of the files that other sections name", async () => {
  const { address, admin } = await startSidecar();
  const run = (...args) => runToEnd(["config", ...args, "-a", address]);
  const elsewhere = "auth: { token_file: only-in-the-pod }\n";
  const file = tempFile("c.yaml", `${elsewhere}cache: { levels: [{ name: new }] }`);
  expect([(await run("check", file)).code, (await run("check", file, "--cache-section")).code]).toEqual([2, 0]);
  expect(await run("apply", file)).toMatchObject({ code: 0, stderr: expect.stringContaining("auth needs a restart") });
  expect(await run("apply", tempFile("c.yaml", elsewhere))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("has no cache section"),
  });
  expect((await admin.GetConfig()).config.levels).toMatchObject([{ name: "new" }]);
});
