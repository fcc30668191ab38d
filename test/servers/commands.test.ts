import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { BIN, launch, runToEnd, startSidecar, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

test("ldapadd accepts what search prints", async () => {
  const [slapd, sidecar] = [await startSlapd({ ldif: "" }), await startSidecar()];
  const dn = "cn=Zoë\\, Jr.,dc=example,dc=com";
  const description = [" leading", "trailing ", ":colon", "<angle", "two\nlines", "x".repeat(20_000)];
  await sidecar.put(dn, { objectClass: "device", cn: "Zoë, Jr.", description });
  const file = tempFile("found.ldif", (await runToEnd(["search", "-a", sidecar.address])).stdout);
  const added = launch("ldapadd", ["-x", "-H", slapd.url, "-D", slapd.adminDn, "-w", slapd.password, "-f", file]);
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

test("search starts at the directory's base with only a read token, and says when it asked only the cache", async () => {
  const slapd = await startSlapd({ ldif: `dn: cn=printer,${SUFFIX}\nobjectClass: device\ncn: printer\n` });
  const account = { bind_dn: slapd.bindDn, bind_password_file: tempFile("password", slapd.password) };
  const auth = { read_token_file: tempFile("token", "reading") };
  const { address } = await startSidecar({
    args: ["--load", tempFile("own.ldif", "dn: o=own\ncn: printer\n")],
    config: { upstream: { urls: [slapd.url], base_dn: SUFFIX, ...account }, auth },
  });
  const search = (...flags) =>
    runToEnd(["search", "(cn=printer)", "1.1", "-a", address, "--token-file", auth.read_token_file, ...flags]);

  for (const base of ["", "dc=com", "o=own"])
    expect((await search("--base", base)).stderr).toMatch(
      `only the cache was searched; to ask the directory, leave out --base or give a base at or below "${SUFFIX}"`,
    );
  expect(await search("--cache-only")).toMatchObject({ stdout: expect.stringContaining("dn: o=own\n"), stderr: "" });
  for (const flags of [[], ["--base", SUFFIX]])
    expect(await search(...flags)).toEqual({ code: 0, stdout: `dn: cn=printer,${SUFFIX}\n\n# 1 entry\n`, stderr: "" });
});
