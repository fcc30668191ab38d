import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { runDoctor } from "../../support/doctor.js";
import { freePort } from "../../support/ports.js";
import { runToEnd, tempDir, tempFile } from "../../support/sidecar.js";

const doctorOn = (yaml: string, ...args: string[]) =>
  runToEnd(["doctor", "--config", tempFile("c.yaml", yaml), ...args]);

test("bad usage and a bad file end with status 2 and the cause", async () => {
  expect(await runToEnd(["doctor"])).toMatchObject({ code: 2, stderr: expect.stringContaining("--config") });
  expect(await doctorOn("upstrem: {}")).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("upstream"),
  });
});

test("a failure is printed with what to do, and without a user's control codes", async () => {
  const url = `ldap://127.0.0.1:${await freePort()}`;
  const file = tempFile("c\u202e.yaml", `upstream: {urls: ["${url}"], base_dn: o=t}`);
  const { code, stdout, stderr } = await runToEnd(["doctor", "--config", file, "--user", "ada"]);
  expect([code, stderr]).toEqual([1, "ditcache: 1 check failed\n"]);
  expect(stdout.split("\n")).toEqual([
    expect.stringMatching(/^ok {7}file {8}.*c\\u\{202e\}\.yaml is valid$/),
    `ok       dns         ${url} is at 127.0.0.1`,
    `FAILED   connection  ${url}: connection refused`,
    "                     what to do: check that the server is running, and the port in upstream.urls",
    "-        redis       there is no shared section",
    "-        user        the directory cannot be read",
    "",
  ]);
});

test("the data directory is left alone, and a disk level without one is refused as by serve", async () => {
  const cache = { levels: [{ name: "disk", type: "disk", persistent: true }] };
  const directory = tempDir();
  expect((await runDoctor({ cache, data_dir: directory })).namesOf("ok")).toEqual(["file"]);
  expect(readdirSync(directory)).toEqual([]);
  expect(await doctorOn(JSON.stringify({ cache }))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--data-dir"),
  });
  expect((await runDoctor({ cache }, "--data-dir", directory)).code).toBe(0);
});

test("a user cannot be found without a directory", async () => {
  const { code, of } = await runDoctor({}, "--user", "ada");
  expect([code, of("user")]).toEqual([1, expect.stringContaining("add an upstream section")]);
});
