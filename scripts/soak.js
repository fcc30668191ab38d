// `npm run soak -- MINUTES [history|system|churn]` runs test/soak for that long.
import { spawnSync } from "node:child_process";

const [minutes = "20", only = ""] = process.argv.slice(2);
const lengthMs = 60_000 * Number(minutes.replace(/m$/, ""));
if (!(lengthMs > 0 && lengthMs < 2 ** 30)) {
  console.error("Give the length in minutes, for example: npm run soak -- 20");
  process.exit(2);
}
const { status } = spawnSync(process.execPath, ["node_modules/vitest/vitest.mjs", "run", `test/soak/${only}`], {
  env: { ...process.env, SOAK_MS: `${lengthMs}` },
  stdio: "inherit",
});
process.exit(status ?? 1);
