import { describe, expect, test } from "vitest";
import { tempFile } from "../support/sidecar.js";
import { FIRST_RUN_TIMEOUT_MS, follow, page, sampleSidecar } from "./reader.js";

describe.each(["Python", "Go", "Java"])("the %s example", { timeout: FIRST_RUN_TIMEOUT_MS }, (language) => {
  const snippets = page("docs/calling.md").filter(({ heading }) => heading === language);

  test("fills a miss, hits, clears a subtree, and has a late fill refused", async () => {
    const sidecar = await sampleSidecar();
    await follow(snippets, { sidecar });
    expect(await sidecar.admin.GetStats()).toMatchObject({ hits: 1, misses: 2 });
  });

  // In this file, because both programs of a language build in one folder and must not run at the same time.
  test("checks permissions over a pipeline, with only a read token", async () => {
    const tokenFile = tempFile("token", "a-read-token\n");
    const sidecar = await sampleSidecar({ auth: { read_token_file: tokenFile } });
    const checks = page("docs/identity.md").filter(({ heading }) => heading === language);
    await follow(checks, { sidecar, env: { DITCACHE_TOKEN_FILE: tokenFile } });
  });

  test("sends the token in DITCACHE_TOKEN_FILE", async () => {
    const tokenFile = tempFile("token", "a-token-for-the-examples\n");
    const sidecar = await sampleSidecar({ auth: { token_file: tokenFile } });
    await follow(snippets, { sidecar, env: { DITCACHE_TOKEN_FILE: tokenFile } });
  });
});
