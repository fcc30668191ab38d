import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scrape } from "../support/metrics.js";
import { freePort } from "../support/ports.js";
import { type SidecarOptions, startSidecar, tempDir, tempFile } from "../support/sidecar.js";

/** Each optional part, and the paths of its code. */
const PARTS = {
  "configuration file": /node_modules\/(yaml|zod)\//,
  directory: /sources\/directory\/upstream\.js/,
  Redis: /node_modules\/ioredis\/|sources\/shared\//,
  LevelDB: /node_modules\/classic-level\//,
  listener: /(transports|service)\/ldap\//,
  LDIF: /ldif\/read-ldif\.js/,
  "code pages": /node_modules\/iconv-lite\//,
  OpenTelemetry: /node_modules\/@opentelemetry\//,
  reflection: /node_modules\/(@grpc\/(reflection|proto-loader)|protobufjs)\//,
  "client commands": /dist\/(client|cli\/commands)\//,
};

/** The modules in a file of the bundle, each of which starts with a comment that names it. */
const modulesIn = (url: string) =>
  url.includes("/dist/cli/") ? (readFileSync(new URL(url), "utf8").match(/^\/\/ \S+\.js$/gm) ?? []) : [url];

/** Runs a sidecar from start to exit. V8's coverage report lists every file that it loaded. */
async function partsLoadedBy(options: SidecarOptions, use = async (_sidecar) => {}) {
  const reports = tempDir();
  const sidecar = await startSidecar({ ...options, env: { ...options.env, NODE_V8_COVERAGE: reports } });
  await use(sidecar);
  await sidecar.stop();
  const modules = readdirSync(reports)
    .flatMap((name) => JSON.parse(readFileSync(join(reports, name), "utf8")).result)
    .flatMap(({ url }) => modulesIn(url));
  expect(modules).toContain("// dist/cli/sidecar.js");
  return Object.keys(PARTS).filter((part) => modules.some((path) => PARTS[part].test(path)));
}

function call(sidecar, path: string) {
  const asIs = (bytes: Buffer) => bytes;
  return new Promise((resolve, reject) => {
    const done = (error, response) => (error ? reject(error) : resolve(response));
    sidecar.cache.raw.makeClientStreamRequest(path, asIs, asIs, done).end(Buffer.alloc(0));
  });
}

test("a sidecar with no configuration serves calls, probes and scrapes without loading any optional part", async () => {
  const parts = await partsLoadedBy({}, async (sidecar) => {
    await sidecar.put("o=a", { description: "a" });
    expect(await sidecar.read("o=a")).toBe("a");
    await call(sidecar, "/grpc.health.v1.Health/Check");
    expect(await scrape(sidecar)).toMatchObject({ ditcache_ldap_stale_answers_total: 0 });
  });
  expect(parts).toEqual([]);
});

test.each([
  ["a file", () => ({ config: {} }), ["configuration file"]],
  [
    "a directory",
    (port) => ({ config: { upstream: { urls: [`ldap://127.0.0.1:${port}`], base_dn: "o=t" } } }),
    ["configuration file", "directory"],
  ],
  ["Redis", (port) => ({ config: { shared: { url: `redis://127.0.0.1:${port}` } } }), ["configuration file", "Redis"]],
  ["a data directory", () => ({ args: ["--data-dir", tempDir()] }), ["LevelDB"]],
  ["a listener", () => ({ args: ["--ldap-listen", "ldap://127.0.0.1:0"] }), ["listener"]],
  ["an LDIF file", () => ({ args: ["--load", tempFile("a.ldif", "dn: o=t\no: t\n")] }), ["LDIF"]],
  ["a code page", () => ({ args: ["--encoding", "cp850"] }), ["code pages"]],
  ["a console exporter", () => ({ env: { OTEL_TRACES_EXPORTER: "console" } }), ["OpenTelemetry"]],
])("%s loads only what it needs", async (_, optionsFor, expected) => {
  expect(await partsLoadedBy(optionsFor(await freePort()))).toEqual(expected);
});

test("the first call to reflection loads it", async () => {
  const reflect = (sidecar) => call(sidecar, "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo");
  expect(await partsLoadedBy({}, reflect)).toEqual(["reflection"]);
});
