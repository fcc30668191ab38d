import { execFile } from "node:child_process";
import { cpSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ANY_PORTS, eventually, launch, tempDir } from "../support/sidecar.js";

/** Without the variables by which npm would take the checkout for the project. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name)),
);
const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd, env })).stdout;

/** A repository of the files as they are now, committed or not. */
async function freshClone() {
  const clone = tempDir();
  const files = (await run(".", "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")).split("\0");
  for (const file of files.filter(existsSync)) cpSync(file, join(clone, file));
  await run(clone, "git", "init", "-q");
  await run(clone, "git", "add", ".");
  await run(clone, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "test");
  return clone;
}

const PROGRAM = `
import { DitMap } from "ditcache";
import { type CachedEntry, connect } from "ditcache/client";

const client = connect(process.argv[2] ?? "");
await client.putEntry({ dn: "o=t" });
const cached: CachedEntry | undefined = await client.getEntry("O=T");
// @ts-expect-error The types are not "any".
const wrong: string | undefined = new DitMap<number>().get("o=t");
console.log(cached?.entry.dn, new DitMap<number>().set("o=t", 1).get("O=T"), wrong);
client.close();
`;

test.each([
  [
    "npm pack",
    async (clone) => {
      await run(clone, "npm", "pack");
      return join(
        clone,
        readdirSync(clone).find((name) => name.endsWith(".tgz")),
      );
    },
  ],
  ["a git URL", async (clone) => `git+${pathToFileURL(clone)}`],
])(
  "installed from %s, it serves, imports with types, and has the .proto files",
  { timeout: 600_000 },
  async (_, sourceOf) => {
    const project = tempDir();
    writeFileSync(join(project, "package.json"), '{ "type": "module" }');
    await run(project, "npm", "install", "--no-audit", "--no-fund", await sourceOf(await freshClone()));
    expect(readdirSync(join(project, "node_modules/ditcache/proto/ditcache/v1"))).toContain("entry_cache.proto");

    const sidecar = launch(join(project, "node_modules/.bin/ditcache"), ["serve", ...ANY_PORTS]);
    const [, address] = await eventually(
      () => /"grpc":\["(.*?)"/.exec(sidecar.stderr) ?? Promise.reject(new Error(sidecar.stderr)),
    );
    writeFileSync(join(project, "main.ts"), PROGRAM);
    const options = ["--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022", "--types", "node"];
    await run(project, process.execPath, resolve("node_modules/typescript/bin/tsc"), ...options, "main.ts");
    expect(await run(project, process.execPath, "main.js", address)).toBe("o=t 1 undefined\n");
  },
);
