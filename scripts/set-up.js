// Installs and builds whatever is missing or out of date, so `npm start` and `npm test` work on a fresh clone.
// Plain JavaScript, because it runs before the compiler is installed.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const INSTALL_RECORD = "node_modules/.package-lock.json";
const COMPILER = "node_modules/typescript/bin/tsc";
const BUNDLER = "scripts/bundle.js";
const BUILD_RECORD = "dist/.built";

/** @type {(path: string) => number} */
const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** @type {(record: string, inputs: string[]) => boolean} */
const isOutdated = (record, inputs) => inputs.some((input) => modifiedAt(input) > modifiedAt(record));

/** @type {(...args: string[]) => void} */
function node(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

const npm = process.env.npm_execpath;
if (npm === undefined) throw new Error("Run this through npm, for example: npm run build");

// npm passes this flag at the end of an install, which is how one from a git URL gets built.
if (process.argv.includes("--if-installed")) {
  if (!existsSync(COMPILER) || !existsSync("src")) process.exit(0);
} else if (!existsSync(COMPILER) || isOutdated(INSTALL_RECORD, ["package-lock.json"])) {
  node(npm, "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
}

const sources = readdirSync("src", { recursive: true, encoding: "utf8" }).map((path) => join("src", path));
if (
  process.argv.includes("--rebuild") ||
  isOutdated(BUILD_RECORD, ["src", "tsconfig.json", BUNDLER, INSTALL_RECORD, ...sources])
) {
  rmSync("dist", { recursive: true, force: true });
  node(COMPILER);
  node(BUNDLER);
  chmodSync("dist/cli/main.js", 0o755);
  writeFileSync(BUILD_RECORD, "");
}
