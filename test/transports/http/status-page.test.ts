import { once } from "node:events";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "../../support/ports.js";
import { resultSaying, startScriptedLdap } from "../../support/scripted-ldap.js";
import { startSidecar, tempFile } from "../../support/sidecar.js";

const WORDS = "the value Lovelace is wrong";

/** The page must give `shown`, and not the server's words, which `GetStats` does give. */
async function expectWordsHidden(config: object, shown: RegExp) {
  const { http, admin } = await startSidecar({ config });
  expect(JSON.stringify(await admin.GetStats())).toContain(WORDS);
  const page = await (await fetch(http)).text();
  expect(page).toMatch(shown);
  expect(page).not.toContain("Lovelace");
}

test("a cause stays text, and the page takes no change", async () => {
  const login = { bind_dn: "cn=a", bind_password_file: tempFile("<script>'\"&\u202e", "") };
  const upstream = { urls: [`ldap://127.0.0.1:${await freePort()}`], base_dn: "o=t", ...login };
  const { http } = await startSidecar({ config: { upstream } });
  const response = await fetch(http);
  expect(response.headers.get("content-security-policy")).toMatch(/^default-src 'none'/);
  expect(await response.text()).toContain("&#60;script&#62;&#39;&#34;&#38;\\u{202e}");
  expect((await fetch(http, { method: "POST" })).status).toBe(405);
});

test("what Redis says is left out", async () => {
  // Every command needs its own reply, and several may arrive together. Each begins with a line such as "*3".
  const server = createServer((socket) =>
    createInterface({ input: socket })
      .on("error", () => {})
      .on("line", (line) => line.startsWith("*") && socket.write(`-WRONGPASS ${WORDS}\r\n`)),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  await expectWordsHidden({ shared: { url: `redis://127.0.0.1:${server.address().port}` } }, /shared\.password_file/);
});

test.each([
  ["a bind", 53],
  ["a search", 0],
])("what the directory says in refusing %s is left out", async (_, bindCode) => {
  const server = await startScriptedLdap(({ send }) => send(resultSaying(0x65, 53, WORDS)));
  Object.assign(server, { bindCode, bindWords: WORDS });
  await expectWordsHidden({ upstream: { urls: [server.url], base_dn: "o=t" } }, /unwillingToPerform \(53\)/);
});
