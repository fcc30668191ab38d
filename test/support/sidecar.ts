import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { onTestFinished, vi } from "vitest";

export const { status } = grpc;
export const BIN = join(import.meta.dirname, "../../dist/cli/main.js");

/** A client made from the .proto files alone, so that it shares no code with the sidecar. */
export const api = grpc.loadPackageDefinition(
  loadSync(
    ["entry_cache", "dit_map", "cache_admin", "identity"].map((name) => `ditcache/v1/${name}.proto`),
    {
      includeDirs: [join(import.meta.dirname, "../../proto")],
      longs: Number,
      enums: String,
      defaults: true,
    },
  ),
).ditcache.v1;

export const range = (count: number) => Array.from({ length: count }, (_, i) => i);

export const entry = (dn: string, attributes: Record<string, string | string[]> = { description: "x" }) => ({
  dn,
  attributes: Object.entries(attributes).map(([name, values]) => ({ name, values: [values].flat() })),
});

export function tempDir() {
  const directory = mkdtempSync(join(tmpdir(), "ditcache-test-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

export function tempFile(name: string, content: string | Uint8Array) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

export const eventually = <T>(check: () => T | Promise<T>, timeout = 20_000) =>
  vi.waitFor(check, { timeout, interval: 20 });

/** Runs a program until it ends, or the test does. */
export function launch(command: string, args: string[], env: Record<string, string> = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "close").then(([code]) => code as number | null);
  const stop = (signal: NodeJS.Signals = "SIGTERM") => {
    child.kill(signal);
    return exited;
  };
  const run = { child, exited, stop, stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (run.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (run.stderr += text));
  onTestFinished(async () => void (await stop("SIGKILL")));
  return run;
}

export async function runToEnd(args: string[], env?: Record<string, string>) {
  const run = launch(process.execPath, [BIN, ...args], env);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** Unary methods resolve with their response, and server streams with all of theirs. */
export function clientOf(Service, address: string, options: grpc.ChannelOptions = {}) {
  const raw = new Service(address, grpc.credentials.createInsecure(), options);
  const client = { raw };
  for (const [name, { responseStream }] of Object.entries(Service.service)) {
    client[name] = (request = {}, metadata = new grpc.Metadata()) =>
      responseStream
        ? raw[name](request, metadata).toArray()
        : new Promise((resolve, reject) =>
            raw[name](request, metadata, (error, response) => (error ? reject(error) : resolve(response))),
          );
  }
  onTestFinished(() => raw.close());
  return client;
}

export const ANY_PORTS = ["--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"];

export interface SidecarOptions {
  args?: string[];
  config?: object;
  levels?: object[];
  env?: Record<string, string>;
  /** For `ulimit -f`, which makes writes fail as on a full disk. */
  maxFileBlocks?: number;
}

export async function startSidecar({ args = [], config, levels, env, maxFileBlocks }: SidecarOptions = {}) {
  const file = levels ? { ...config, cache: { ...config?.cache, levels } } : config;
  const configArgs = file ? ["--config", tempFile("config.yaml", JSON.stringify(file))] : [];
  const limited = maxFileBlocks ? ["sh", "-c", `ulimit -f ${maxFileBlocks}; exec "$@"`, "sh"] : [];
  const [command, ...words] = [...limited, process.execPath, BIN, "serve", ...ANY_PORTS, ...configArgs, ...args];
  const run = launch(command, words, env);
  const logs = () =>
    run.stderr
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  await new Promise((resolve, reject) => {
    run.child.stderr.on("data", () => /"msg":"ready"}\n/.test(run.stderr) && resolve(undefined));
    void run.exited.then((code) => reject(new Error(`exited with ${code}: ${run.stderr}`)));
  });
  const ready = logs().find(({ msg }) => msg === "ready");
  const address: string = ready.grpc[0];
  const [cache, map, admin] = [api.EntryCache, api.DitMap, api.CacheAdmin].map((Service) => clientOf(Service, address));
  return Object.assign(run, {
    ...{ address, http: `http://${ready.http}`, logs, cache, map, admin },
    put: (dn: string, attributes?: Record<string, string | string[]>, rest = {}) =>
      cache.PutEntry({ entry: entry(dn, attributes), ...rest }),
    /** The first description; undefined on a miss. */
    read: async (dn: string) =>
      (await cache.GetEntry({ dn })).cached?.entry.attributes.find(({ name }) => name === "description")?.values[0],
    search: async (request: object) => (await cache.Search(request)).flatMap((page) => page.entries),
    async fill(count: number, description = (i: number) => `${i}`) {
      const puts = range(count).map((i) => ({
        put: { entry: entry(`cn=${i},o=t`, { description: description(i) }), ref: { backendId: "b", entryId: i } },
      }));
      for (let i = 0; i < count; i += 1000) await cache.Batch({ operations: puts.slice(i, i + 1000) });
    },
  });
}
