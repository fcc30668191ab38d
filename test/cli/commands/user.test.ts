import { expect, test } from "vitest";
import { groupDn, PEOPLE, personDn } from "../../support/people.js";
import { runToEnd, startSidecar, tempFile } from "../../support/sidecar.js";

async function start() {
  const sidecar = await startSidecar({ args: ["--load", tempFile("people.ldif", PEOPLE)] });
  return { sidecar, user: (...args) => runToEnd(["user", ...args], { DITCACHE_ADDRESS: sidecar.address }) };
}

const [TEAM, STAFF, EDITORS] = ["team", "staff", "editors"].map(groupDn);

test("it prints the entry, and each group with its chain, nearest first", async () => {
  const { user } = await start();
  const stdout = `dn: ${personDn("ada")}\nsn: ada

member of ${TEAM} (direct)
member of ${STAFF} (via team)
member of ${EDITORS} (via team > staff)
# 3 groups; a directory may have more
`;
  expect(await user("ada", "sn")).toEqual({ code: 0, stdout, stderr: "" });
  expect((await user("--dn", personDn("ADA"), "sn")).stdout).toBe(stdout);
});

test("a check gives the whole chain in JSON, though it leaves out the other groups", async () => {
  const { user } = await start();
  const { code, stdout } = await user("ada", "1.1", "--json", "--in", EDITORS, "--in", groupDn("other"));
  expect(code).toBe(0);
  expect(JSON.parse(stdout)).toEqual({
    entry: { dn: personDn("ada"), attributes: [] },
    groups: [{ dn: EDITORS, name: "editors", direct: false, via: STAFF, chain: [TEAM, STAFF] }],
    ...{ disabled: false, isMember: true, stale: false, complete: false },
  });
});

test("the exit status tells a non-member from an unknown name and from bad input", async () => {
  const { user } = await start();
  expect(await user("bob", "--in", TEAM)).toMatchObject({ code: 4, stderr: expect.stringContaining("in none of") });
  expect(await user("eve", "--in", TEAM)).toMatchObject({ code: 4, stdout: expect.stringContaining("is disabled") });
  expect(await user("a*", "--in", TEAM)).toEqual({ code: 3, stdout: "", stderr: 'ditcache: no user "a*" is cached\n' });
  expect(await user("ada", "--in", "team")).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^ditcache: --in takes a group's DN, not "team": expected '='[^\n]*\n$/),
  });
});

test("control characters in names and DNs reach the terminal only as escapes", async () => {
  const { sidecar, user } = await start();
  const name = "a\x1b[2J\u202e\nb";
  await sidecar.put("uid=mal,o=t", { objectClass: "person", uid: "mal", cn: name });
  await sidecar.put("cn=in\x1b[2J\x9b,o=t", { objectClass: "groupOfNames", cn: name, member: "uid=mal,o=t" });
  await sidecar.put("cn=out,o=t", { objectClass: "groupOfNames", cn: "out", member: "cn=in\x1b[2J\x9b,o=t" });
  const [text, json, unknown] = [await user("mal"), await user("mal", "--json"), await user(name)];
  expect(text.stdout + json.stdout + unknown.stderr).toMatch(/^[\n -~]+$/);
  expect(text.stdout).toContain("member of cn=out,o=t (via a\\u{1b}[2J\\u{202e}\\u{a}b)\n");
  expect(JSON.parse(json.stdout).groups[0].name).toBe(name);
});
