import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "./support/sidecar.js";

const ROOT = join(import.meta.dirname, "..");

/** As in docs/architecture.md: a folder may import from the rows below its own. */
const ROWS = [
  ["cli"],
  ["client"],
  ["transports"],
  ["telemetry"],
  ["service"],
  ["config"],
  ["sources"],
  ["cache", "maps"],
  ["dit"],
  ["wire"],
  ["ldap"],
  ["runtime"],
  ["columns"],
  ["gen"],
];
const FOLDERS = ROWS.flat();
const ONLY = { client: ["wire", "runtime", "gen"], ldap: [] };

function mayImport(from: string, to: string) {
  const below = ROWS.slice(ROWS.findIndex((row) => row.includes(from)) + 1).flat();
  return from === to || ((ONLY[from] ?? below).includes(to) && !(from === "transports" && to === "sources"));
}

/** The files in which the project's linter finds a fault of this rule. Their names are relative to `src/`. */
function refusedBy(rule: string, files: Record<string, string>) {
  const project = tempDir();
  for (const name of ["biome.json", ".gitignore"]) copyFileSync(join(ROOT, name), join(project, name));
  writeFileSync(join(project, "package.json"), "{}");
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(project, "src", name)), { recursive: true });
    writeFileSync(join(project, "src", name), text);
  }
  const biome = join(ROOT, "node_modules/@biomejs/biome/bin/biome");
  const args = [biome, "lint", "--reporter=github", "--max-diagnostics=none", "src"];
  const { stdout } = spawnSync(process.execPath, args, { cwd: project, encoding: "utf8" });
  const faults = stdout.matchAll(new RegExp(`/${rule},file=[^,]*?src/([^,]+),`, "g"));
  return new Set([...faults].map(([, name]) => name));
}

const importOf = (file: string, target: string) =>
  `import "./${posix.relative(posix.dirname(file), target)}";`.replace("./..", "..");

test("every folder has its row", () => {
  expect(new Set(readdirSync(join(ROOT, "src")))).toEqual(new Set([...FOLDERS, "index.ts"]));
});

test("the linter refuses exactly the imports that point the wrong way, at any depth", () => {
  const places = FOLDERS.filter((folder) => folder !== "gen").flatMap((folder) => [folder, `${folder}/a/b`]);
  const cases = [...places, "sources/directory", "sources/directory/feeds", "sources/directory/feeds/sync"].flatMap(
    (place) => FOLDERS.map((to) => ({ file: `${place}/to-${to}.ts`, from: place.split("/")[0], to })),
  );
  const files = Object.fromEntries(cases.map(({ file, to }) => [file, importOf(file, `${to}/x.js`)]));
  const wrong = cases.filter(({ from, to }) => !mayImport(from, to)).map(({ file }) => file);
  expect(refusedBy("noRestrictedImports", files)).toEqual(new Set(wrong));
});

test("the linter refuses every form of a wrong import, and any way into the cache's index", () => {
  const files = {
    "cache/stores/a.ts": 'import type { B } from "../../telemetry/b.js";',
    "cache/a.ts": 'export * from "../maps/b.js";',
    "dit/a.ts": 'await import("../cache/b.js");',
    "client/a.ts": 'import {\n  b,\n} from "../config/b.js";',
    "service/a.ts": 'import "../cache/index/slot-index.js";',
    "sources/directory/mirror/a.ts": 'import "../../../cache/index/slot-index.js";',
  };
  expect(refusedBy("noRestrictedImports", files)).toEqual(new Set(Object.keys(files)));
});

test("the linter refuses a cycle, even one of types alone", () => {
  const files = {
    "ldap/a.ts": 'import type { B } from "./b.js";\nexport type A = B[];',
    "ldap/b.ts": 'import type { A } from "./a.js";\nexport type B = { a: A };',
  };
  expect(refusedBy("noImportCycles", files)).toEqual(new Set(Object.keys(files)));
});
