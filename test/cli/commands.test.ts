import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { makeCertificates } from "../support/certificates.js";
import { freePort } from "../support/ports.js";
import { BIN, eventually, launch, runToEnd, startSidecar, tempFile } from "../support/sidecar.js";

async function start(options) {
  const sidecar = await startSidecar(options);
  const env = { DITCACHE_ADDRESS: sidecar.address };
  return {
    sidecar,
    run: (...args) => runToEnd(args, env),
    shell: (script, input) =>
      spawnSync("sh", ["-c", `ditcache() { "$NODE" "$BIN" "$@"; }; ${script}`], {
        ...{ env: { ...process.env, ...env, NODE: process.execPath, BIN }, input, encoding: "utf8" },
      }),
  };
}

const LDIF = "dn: o=t\no: t\n\ndn: cn=a*,o=t\ncn: a*\nsn:: Wm/Dqw==\njpegPhoto:: /wA=\n\n";

test("load, get, search and clear", async () => {
  const { run, shell } = await start();
  expect(shell("ditcache load", LDIF)).toMatchObject({ status: 0, stdout: "stored 2 entries\n", stderr: "" });
  expect((await run("load", "--if-absent", tempFile("again.ldif", LDIF))).stdout).toBe(
    "stored 0 entries, 2 already present\n",
  );
  expect((await run("search")).stdout).toBe(`${LDIF}# 2 entries; a directory may have more\n`);
  expect((await run("get", "CN=A*, o=t", "cn")).stdout).toBe("dn: cn=a*,o=t\ncn: a*\n\n");
  const found = await run(
    "search",
    "(cn={0})",
    "sn",
    "jpegPhoto",
    "--arg",
    "a*",
    "-b",
    "o=t",
    "-s",
    "one_level",
    "--json",
  );
  expect(JSON.parse(found.stdout).attributes).toEqual([
    { name: "sn", values: ["Zoë"] },
    { name: "jpegPhoto", binaryValues: ["/wA="] },
  ]);
  expect((await run("clear", "--entry", "o=t")).stdout).toBe("removed 1 entry\n");
  expect((await run("clear", "--backend", "stdin")).stdout).toBe("removed 1 entry\n");
  expect(await run("get", "o=t")).toEqual({ code: 3, stdout: "", stderr: 'ditcache: "o=t" is not cached\n' });
});

test("bad usage or input is one line and status 2, and changes nothing more", async () => {
  const { run, sidecar } = await start();
  await sidecar.put("o=kept");
  for (const [args, cause] of [
    [["get", "no dn"], "dn: "],
    [["search", "(cn="], "filter: "],
    [["search", "-z", "many"], "whole number"],
    [["clear"], "exactly one of"],
    [["clear", ""], "pass --all"],
    [["load", "missing.ldif"], "missing.ldif: "],
    [["load", tempFile("bad.ldif", "dn: o=t\nno colon\n")], "bad.ldif, line 2: "],
    [["stats", "--wait", "5"], "--wait: "],
    [["config", "apply", tempFile("c.yaml", "cahce: {}")], "c.yaml.*cache"],
    [
      ["config", "apply", tempFile("c.yaml", "cache:\n  levels:\n    - { name: d, type: disk }\n")],
      "c.yaml:3: .*needs --data-dir",
    ],
  ]) {
    expect(await run(...args)).toMatchObject({ code: 2, stderr: expect.stringMatching(`^.*${cause}.*\n$`) });
  }
  expect(await sidecar.read("o=kept")).toBe("x");
});

test("a sidecar that is not there is named, with the cause", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const { code, stderr } = await runToEnd(["stats", "--address", address, "--wait", "1s"]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(`${address}.*ECONNREFUSED`)]);
});

test("nothing in an entry reaches the terminal as a control character", async () => {
  const { run, sidecar } = await start();
  const hostile = "a\x1b[2J\x9b31m\u202e\r\n\x7f\u{e0001}z";
  const dn = `cn=${hostile.replace("\r\n", "")},o=t`;
  const watchers = [[], ["--json"]].map((flags) =>
    launch(process.execPath, [BIN, "watch", "-a", sidecar.address, ...flags]),
  );
  for (const watcher of watchers) await eventually(() => expect(watcher.stdout).toContain("RESET"));
  await sidecar.put(dn, { description: hostile, changeType: "delete" });
  for (const watcher of watchers) await eventually(() => expect(watcher.stdout).toContain("PUT"));
  await sidecar.admin.ApplyConfig({ config: { levels: [{ name: "a", excludeFilters: [`(sn=${hostile})`] }] } });

  const outputs = await Promise.all(
    [["search"], ["search", "--json"], ["config", "get"], ["get", `ou=x,${dn}`]].map((args) => run(...args)),
  );
  for (const { stdout, stderr } of [...outputs, ...watchers]) expect(stdout + stderr).toMatch(/^[ -~\n]+$/);
  expect(outputs[0].stdout).toMatch(/^dn:: .*\nchangetype: add\n/);
  expect(JSON.parse(outputs[1].stdout)).toMatchObject({ dn, attributes: [{ values: [hostile] }, {}] });
});

test("config get prints what check and apply read, and stats shows the levels", async () => {
  const levels = [
    { name: "none", type: "null", include_filters: ["(cn=a: #b)"] },
    { name: "few", policy: "lru", max_entries: 1500 },
  ];
  const { run, sidecar } = await start({ levels });
  await sidecar.fill(2000);
  await Promise.all(["cn=1999,o=t", "o=u"].map(sidecar.read));
  expect((await run("stats")).stdout.split("\n").map((line) => line.replace(/ +/g, " "))).toEqual([
    "LEVEL TYPE ENTRIES SIZE MAX SIZE HITS HIT RATIO EVICTED EXPIRED",
    "none null 0 0 B - 0 0.0% 0 0",
    expect.stringMatching(/^few memory 1,500 of 1,500 [\d.]+ KiB [\d.]+ .iB 1 50.0% 500 0$/),
    "",
    expect.stringMatching(/^1,500 entries in [\d.]+ KiB of memory; hits 1, misses 1, hit ratio 50.0%$/),
    "",
  ]);
  const live = launch(process.execPath, [BIN, "stats", "--watch", "--json", "-a", sidecar.address]);
  await eventually(() => expect(live.stdout.match(/"misses":1,/g).length).toBeGreaterThan(1));

  const { stdout: yaml } = await run("config", "get");
  const [, etag] = /^# etag: (.*)/.exec(yaml);
  expect((await run("config", "check", tempFile("same.yaml", yaml))).code).toBe(0);
  await run("config", "apply", tempFile("same.yaml", yaml));
  const smaller = ["config", "apply", tempFile("less.yaml", yaml.replace("1500", "1000")), "--etag", etag];
  expect((await run(...smaller)).stdout).toBe("applied: kept 1,000 entries, dropped 500\n");
  expect(await run(...smaller)).toMatchObject({ code: 1, stderr: expect.stringContaining("ABORTED") });
});

test("a closed pipe ends a search quietly", async () => {
  const { shell, sidecar } = await start();
  await sidecar.fill(5000);
  expect(shell("ditcache search | head -1")).toMatchObject({ stdout: "dn: cn=0,o=t\n", stderr: "" });
});

test("commands reach a sidecar with mutual TLS and two tokens", async () => {
  const { caFile, certFile, keyFile } = makeCertificates();
  const auth = { token_file: tempFile("data", "one\n"), admin_token_file: tempFile("admin", "two\n") };
  const { address } = await startSidecar({
    config: { auth, tls: { cert_file: certFile, key_file: keyFile, client_ca_file: caFile } },
  });
  const flags = [
    "-a",
    address,
    "--ca-file",
    caFile,
    "--cert-file",
    certFile,
    "--key-file",
    keyFile,
    "--token-file",
    auth.token_file,
  ];
  expect(await runToEnd(["clear", "--all", ...flags])).toEqual({ code: 0, stdout: "removed 0 entries\n", stderr: "" });
  expect(await runToEnd(["stats", ...flags])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("needs the admin token"),
  });
  expect((await runToEnd(["stats", ...flags], { DITCACHE_ADMIN_TOKEN_FILE: auth.admin_token_file })).code).toBe(0);
});

test("a certificate for another address is refused", async () => {
  const { caFile, certFile, keyFile } = makeCertificates(["localhost", "ditcache.invalid"]);
  const { address } = await startSidecar({ config: { tls: { cert_file: certFile, key_file: keyFile } } });
  const { code, stderr } = await runToEnd(["stats", "-a", address, "--ca-file", caFile]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("does not match certificate")]);
});
