import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { PEOPLE } from "../support/people.js";
import { startSlapd } from "../support/slapd.js";
import { FIRST_RUN_TIMEOUT_MS, follow, page, sampleSidecar } from "./reader.js";

test("the README's commands and code work, and print what it shows", { timeout: FIRST_RUN_TIMEOUT_MS }, async () => {
  await follow(page("README.md"), { sidecar: await sampleSidecar() });
});

test("after the install, three commands lead to a permission check against a directory of one's own", async () => {
  const slapd = await startSlapd({ ldif: PEOPLE, tls: true });
  // Inside the clone, so that npx finds the command.
  mkdirSync("build", { recursive: true });
  const cwd = mkdtempSync(resolve("build/readme-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const [, yaml] = /^```yaml\n(.*?)^```/ms.exec(readFileSync("README.md", "utf8"));
  writeFileSync(join(cwd, "ditcache.yaml"), yaml.replace("ldaps://ldap.example.com", slapd.ldapsUrl));
  copyFileSync(slapd.passwordFile, join(cwd, "ldap-password"));

  const steps = page("README.md").filter(({ heading }) => heading === "Put it in front of your directory");
  expect(steps).toHaveLength(3);
  const setting = { sidecar: await sampleSidecar(), cwd, env: { NODE_EXTRA_CA_CERTS: slapd.caFile } };
  await follow(
    steps.map((step) => ({ ...step, note: undefined })),
    setting,
  );
});
