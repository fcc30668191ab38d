import { readdirSync, readFileSync } from "node:fs";
import { posix, sep } from "node:path";
import { expect, test } from "vitest";

/** As in docs/architecture.md: a folder may import from the rows below its own. */
const ROWS = [
  ["cli", "index.ts"],
  ["client"],
  ["grpc", "http"],
  ["telemetry"],
  ["config"],
  ["sources"],
  ["cache", "maps"],
  ["dit"],
  ["wire"],
  ["ldap"],
  ["columns", "runtime"],
  ["gen"],
];
const ONLY = { client: ["wire", "gen"], ldap: [] };

const folderOf = (file: string) => file.split("/")[0];
const rowOf = (folder: string) => ROWS.findIndex((row) => row.includes(folder));

/** Type-only and dynamic imports count. Within a folder, Biome refuses a cycle of values. */
function wrongImportsOf(file: string, text: string) {
  const from = folderOf(file);
  const allowed = [from, ...(ONLY[from] ?? ROWS.slice(rowOf(from) + 1).flat())];
  return [...text.matchAll(/\b(?:from|import)\s*\(?\s*"(\.[^"]*)"/g)]
    .map(([, path]) => posix.join(posix.dirname(file), path))
    .filter((target) => !allowed.includes(folderOf(target)))
    .map((target) => `${file} imports ${target}`);
}

test("every folder has its row, and imports only from below it", () => {
  const source = new URL("../src/", import.meta.url);
  const files = readdirSync(source, { recursive: true })
    .map((name) => name.replaceAll(sep, "/"))
    .filter((name) => name.endsWith(".ts"));
  expect(new Set(files.map(folderOf))).toEqual(new Set(ROWS.flat()));
  expect(files.flatMap((file) => wrongImportsOf(file, readFileSync(new URL(file, source), "utf8")))).toEqual([]);
});

test.each([
  ["cache/stores/a.ts", 'import type { B } from "../../telemetry/b.js";'],
  ["cache/a.ts", 'export * from "../maps/b.js";'],
  ["dit/a.ts", 'await import("../cache/b.js");'],
  ["ldap/a.ts", 'import "../runtime/b.js";'],
  ["client/a.ts", 'import {\n  b,\n} from "../config/b.js";'],
])("%s may not have %s", (file, text) => {
  expect(wrongImportsOf(file, text)).toHaveLength(1);
});
