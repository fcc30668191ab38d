import { test } from "vitest";
import { FIRST_RUN_TIMEOUT_MS, follow, page, sampleSidecar } from "./reader.js";

test("the README's commands and code work, and print what it shows", { timeout: FIRST_RUN_TIMEOUT_MS }, async () => {
  await follow(page("README.md"), { sidecar: await sampleSidecar() });
});
