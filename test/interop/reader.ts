// Follows a page as its reader would: runs each `sh` and `ts` block in order, and checks what it prints.
//
// A block that starts a sidecar is left running, and later blocks call that one. A comment above a block changes this:
//   <!-- keeps running -->     go on once it has printed something, and check its output at the end
//   <!-- not run: REASON -->   leave it out
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { expect, onTestFinished } from "vitest";
import { eventually, startSidecar } from "../support/sidecar.js";
import { asShown, type Snippet, snippetsOf } from "./markdown.js";

const ROOT = join(import.meta.dirname, "../..");
const READY_LINE = /^{.*"msg":"ready"}$/m;

/** A first run downloads and compiles each language's gRPC library. */
export const FIRST_RUN_TIMEOUT_MS = 600_000;

interface Setting {
  sidecar: { address: string; http: string };
  cwd?: string;
  env?: Record<string, string>;
}

export const page = (path: string) => snippetsOf(path, readFileSync(join(ROOT, path), "utf8"));

export const sampleSidecar = (config?: object) =>
  startSidecar({ args: ["--load", join(ROOT, "examples/sample.ldif")], config });

export async function follow(snippets: Snippet[], { sidecar, ...setting }: Setting) {
  const toRun = snippets.filter(({ note }) => !note?.startsWith("not run: "));
  expect(toRun, "blocks to run").not.toEqual([]);
  const lastChecks = [];
  for (const snippet of toRun) {
    const { place, shown, note } = snippet;
    const run = startShell(commandOf(snippet, sidecar), { sidecar, ...setting });
    // Debian's Maven resets the terminal's colours even into a pipe.
    const printed = () => stripVTControlCharacters(run.stdout);
    const checkOutput = () => shown === undefined || expect(asShown(printed(), shown), place).toBe(shown);
    if (note === "keeps running") {
      await eventually(() => expect(run.stdout, `${place}\n${run.stderr}`).not.toBe(""));
      lastChecks.push(checkOutput);
      continue;
    }
    const outcome = await Promise.race([run.exited, run.serving]);
    if (outcome?.address) sidecar = outcome;
    else expect(outcome, `the exit status of ${place}\n${run.stdout}${run.stderr}`).toBe(0);
    checkOutput();
  }
  for (const check of lastChecks) await eventually(check);
}

function commandOf({ place, language, code }: Snippet, { address, http }: Setting["sidecar"]) {
  // The default ports may belong to a sidecar that someone is using.
  const elsewhere = code.replace(/(localhost|127\.0\.0\.1):(50051|9464)\b/g, "");
  if (/\b(50051|9464)\b|--(http-)?listen|DITCACHE_(HTTP_)?LISTEN/.test(elsewhere)) {
    throw new Error(`${place} chooses an address that the test cannot replace`);
  }
  const aimed = code
    .replace(/(localhost|127\.0\.0\.1):50051\b/g, address)
    .replace(/(localhost|127\.0\.0\.1):9464\b/g, new URL(http).host);
  return language === "sh" ? aimed : typeScriptCommand(aimed);
}

/** The file lies inside the package, so that "ditcache" resolves through its `exports`. */
function typeScriptCommand(code: string) {
  mkdirSync(join(ROOT, "build"), { recursive: true });
  const directory = mkdtempSync(join(ROOT, "build/snippet-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const compilerOptions = { strict: true, module: "nodenext", types: ["node"], rootDir: ".", skipLibCheck: true };
  writeFileSync(join(directory, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  writeFileSync(join(directory, "snippet.ts"), code);
  return `node '${ROOT}/node_modules/typescript/bin/tsc' -p '${directory}'\nnode '${directory}/snippet.js'`;
}

function startShell(command: string, { sidecar, cwd = ROOT, env }: Setting) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("DITCACHE_"));
  const child = spawn("bash", ["-e", "-o", "pipefail", "-c", command], {
    cwd,
    env: {
      ...Object.fromEntries(inherited),
      DITCACHE_ADDRESS: sidecar.address,
      DITCACHE_LISTEN: "127.0.0.1:0",
      DITCACHE_HTTP_LISTEN: "127.0.0.1:0",
      ...env,
    },
    stdio: ["ignore", "pipe", "pipe"],
    // A process group of its own, so that whatever the block starts ends with it.
    detached: true,
  });
  let closed = false;
  const exited = once(child, "close").then(([code]) => {
    closed = true;
    return code;
  });
  onTestFinished(async () => {
    if (!closed) process.kill(-child.pid, "SIGKILL");
    await exited;
  });
  const run = { exited, serving: undefined, stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (run.stdout += text));
  run.serving = new Promise((resolve) =>
    child.stderr.setEncoding("utf8").on("data", (text) => {
      run.stderr += text;
      const ready = JSON.parse(READY_LINE.exec(run.stderr)?.[0] ?? "null");
      if (ready) resolve({ address: ready.grpc[0], http: `http://${ready.http}` });
    }),
  );
  return run;
}
