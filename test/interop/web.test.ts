import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { group, groupDn, PEOPLE, person, personDn } from "../support/people.js";
import { eventually, launch, startSidecar, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

beforeAll(() => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "examples/web"];
  expect(spawnSync(process.execPath, tsc, { encoding: "utf8" })).toMatchObject({ stdout: "", status: 0 });
});

async function start({ ldif = PEOPLE, groupName = "editors" } = {}) {
  const slapd = await startSlapd({ ldif });
  const tokenFile = tempFile("token", "reading\n");
  const sidecar = await startSidecar({
    config: { upstream: { ...slapd.login, base_dn: SUFFIX }, auth: { read_token_file: tokenFile } },
  });
  const env = { DITCACHE_ADDRESS: sidecar.address, DITCACHE_TOKEN_FILE: tokenFile, GROUP_DN: groupDn(groupName) };
  const app = launch(process.execPath, ["build/web/main.js"], { ...env, PORT: "0" });
  const port = await eventually(() => /:(\d+)\n/.exec(app.stdout)[1]);

  async function send(path: string, { cookie = "", form = undefined, headers = {} } = {}) {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, {
      ...(form && { method: "POST", body: new URLSearchParams(form) }),
      ...{ headers: { cookie, ...headers }, redirect: "manual" },
    });
    return { status: response.status, text: await response.text(), cookie: response.headers.get("set-cookie") };
  }
  const signIn = (name: string, password = `${name}-secret`) => send("/login", { form: { name, password } });
  const sessionOf = async (name: string) => ({ cookie: (await signIn(name)).cookie.split(";")[0] });
  // Until the change feed is live, answers are stale and the page is not shown.
  const expectPage = (session, status: number) =>
    eventually(async () => {
      const answer = await send("/", session);
      expect(answer.status).toBe(status);
      return answer.text;
    });
  return { slapd, app, tokenFile, send, signIn, sessionOf, expectPage };
}

test("leaving a nested group ends access within one session, and joining it again restores it", async () => {
  const { slapd, sessionOf, expectPage } = await start();
  const [ada, bob] = [await sessionOf("ada"), await sessionOf("bob")];
  expect(await expectPage(ada, 200)).toContain("Welcome, ada.");
  await expectPage(bob, 403);
  const change = (verb) => `dn: ${groupDn("team")}\nchangetype: modify\n${verb}: member\nmember: ${personDn("ada")}\n`;
  await slapd.change(change("delete"));
  await expectPage(ada, 403);
  await slapd.change(change("add"));
  await expectPage(ada, 200);
});

test("every refused login looks the same, and only the log has the reason", async () => {
  const { app, signIn } = await start();
  const wrong = await signIn("ada", "wrong");
  expect(wrong).toMatchObject({ status: 403, cookie: null });
  for (const [name, password] of [["ada", ""], ["nobody"], ["a*", "ada-secret"], ["eve"], ["a".repeat(2000)]])
    expect(await signIn(name, password), name).toEqual(wrong);
  const reasons = [...Array(4).fill("invalid_credentials"), "account_disabled", "malformed"];
  await eventually(() => expect(app.stderr).toBe(reasons.map((reason) => `refused a login: ${reason}\n`).join("")));
});

test("only a session that was opened and not closed shows the page", async () => {
  const { send, signIn, sessionOf, expectPage } = await start();
  expect((await signIn("ada")).cookie).toMatch(/^session=[\w-]{43}; .*HttpOnly; Secure; SameSite=Lax$/);
  for (const cookie of ["", "session=ada"]) expect((await send("/", { cookie })).status).toBe(303);
  const ada = await sessionOf("ada");
  expect((await send("/logout", { ...ada, form: {}, headers: { "sec-fetch-site": "cross-site" } })).status).toBe(403);
  await expectPage(ada, 200);
  await send("/logout", { ...ada, form: {} });
  expect((await send("/", ada)).status).toBe(303);
  expect((await signIn("ada", "p".repeat(20_000))).status).toBe(413);
});

test("a name from the directory is shown as text", async () => {
  const ldif = person("mal", "", "M <script>&") + group("own", personDn("mal"));
  const { sessionOf, expectPage } = await start({ ldif, groupName: "own" });
  expect(await expectPage(await sessionOf("mal"), 200)).toContain("Welcome, M &#60;script&#62;&#38;.");
});

test("an outage neither shows the page nor looks like a wrong password", async () => {
  const { slapd, signIn, sessionOf, expectPage } = await start();
  const ada = await sessionOf("ada");
  await expectPage(ada, 200);
  await slapd.stop();
  await expectPage(ada, 503);
  expect(await signIn("ada")).toMatchObject({ status: 503, cookie: null });
});

test("a refused sidecar token does not look like a wrong password", async () => {
  const { tokenFile, signIn } = await start();
  expect((await signIn("ada")).status).toBe(303);
  writeFileSync(tokenFile, "another\n");
  await eventually(async () => expect((await signIn("ada")).status).toBe(503));
});
