import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { ConfigError } from "../../src/config/config-error.js";

/** Saves a c.yaml that lasts as long as the test. */
export function saveConfig(content) {
  const directory = mkdtempSync(join(tmpdir(), "ditcache-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const path = join(directory, "c.yaml");
  writeFileSync(path, content);
  return path;
}

/** The message of the `ConfigError` that `act` throws. */
export function refusalOf(act) {
  try {
    act();
  } catch (error) {
    if (error instanceof ConfigError) return error.message;
    throw error;
  }
  throw new Error("the setting was accepted");
}
