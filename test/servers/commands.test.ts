import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { BIN, launch, runToEnd, startSidecar, tempFile } from "../support/sidecar.js";
import { startSlapd } from "../support/slapd.js";

test("ldapadd accepts what search prints", async () => {
  const [slapd, sidecar] = [await startSlapd({ ldif: "" }), await startSidecar()];
  const dn = "cn=Zoë\\, Jr.,dc=example,dc=com";
  const description = [" leading", "trailing ", ":colon", "<angle", "two\nlines", "x".repeat(20_000)];
  await sidecar.put(dn, { objectClass: "device", cn: "Zoë, Jr.", description });
  const file = tempFile("found.ldif", (await runToEnd(["search", "-a", sidecar.address])).stdout);
  const added = launch("ldapadd", ["-x", "-H", slapd.url, "-D", slapd.bindDn, "-w", slapd.password, "-f", file]);
  expect([await added.exited, added.stderr]).toEqual([0, ""]);
  expect((await slapd.search(dn, "(objectClass=*)", ["description"]))[0].attributes[0].values).toEqual(description);
});

test("load shows progress on a terminal", async () => {
  const { address } = await startSidecar();
  const env = { ...process.env, NODE: process.execPath, BIN, DITCACHE_ADDRESS: address };
  const { stdout } = spawnSync("script", ["-qec", '"$NODE" "$BIN" load examples/sample.ldif', "/dev/null"], {
    env,
    encoding: "utf8",
  });
  expect(stdout.split("\r\x1b[K")).toEqual(expect.arrayContaining([expect.stringMatching(/^stored \d+ entries$/)]));
});
