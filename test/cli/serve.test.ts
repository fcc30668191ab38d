import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { makeClientConstructor } from "@grpc/grpc-js";
import { service as healthService } from "grpc-health-check";
import { expect, test } from "vitest";
import { ANY_PORTS, api, clientOf, runToEnd, startSidecar, status, tempDir, tempFile } from "../support/sidecar.js";

const Health = makeClientConstructor(healthService, "Health");
const oneLine = (pattern: string) => expect.stringMatching(new RegExp(`^ditcache: [^\\n]*${pattern}[^\\n]*\\n$`));

test("it answers probes and gRPC health checks", async () => {
  const s = await startSidecar();
  const codes = await Promise.all(
    ["/healthz", "/readyz?verbose", "/entries"].map(async (path) => (await fetch(s.http + path)).status),
  );
  expect(codes).toEqual([200, 200, 404]);
  for (const service of ["", "ditcache.v1.EntryCache"]) {
    expect(await clientOf(Health, s.address).Check({ service })).toEqual({ status: "SERVING" });
  }
});

test("--load puts each file in a backend of its name, and warns of what is lost", async () => {
  const people = tempFile("people.ldif.gz", gzipSync("dn: o=t\ndescription: first\n\ndn: O=T\ndescription: last\n"));
  const groups = tempFile("groups.ldif", "dn: o=a\no: a\n\ndn: o=b\no: b\n");
  const s = await startSidecar({ args: ["--load", groups, "--load", people], levels: [{ name: "m", max_entries: 2 }] });
  expect(await s.read("o=t")).toBe("last");
  expect(await s.cache.GetEntryId({ dn: "o=t" })).toEqual({ ref: { backendId: "people" } });
  expect(s.logs().filter(({ level }) => level === "warn")).toMatchObject([
    { file: people, line: 4, msg: expect.stringMatching(/again/) },
    { file: people, count: 1, msg: expect.stringMatching(/fit/) },
  ]);
});

test.each([
  ["a broken LDIF file", () => ["--load", tempFile("bad.ldif", "dn: o=t\no: t\nnonsense\n")], "bad\\.ldif, line 3: "],
  ["a missing LDIF file", () => ["--load", "missing.ldif"], "missing\\.ldif: no such file"],
  ["a folder for an LDIF file", () => ["--load", tempDir()], "directory"],
  ["an unknown key", () => ["--config", tempFile("c.yaml", "cach: {}")], "cach"],
  ["a bad flag value", () => ["--memory-limit", "\u001b[2J"], "--memory-limit: [^\\x1b]*$"],
])("%s ends the start with status 2 and one line", async (_, args, cause) => {
  const { code, stderr } = await runToEnd(["serve", ...ANY_PORTS, ...args()]);
  expect([code, stderr.split("\n")]).toEqual([2, [expect.stringMatching(new RegExp(`^ditcache: .*${cause}`)), ""]]);
});

test("bad usage has status 2, and --version has status 0", async () => {
  expect(await runToEnd(["serve", "--lisen", "x"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--listen"),
  });
  expect(await runToEnd(["--version"])).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/) });
});

test("a taken port ends the start with status 1 and one line", async () => {
  const { address } = await startSidecar();
  for (const args of [
    ["--listen", address, "--http-listen", "127.0.0.1:0"],
    ["--listen", "127.0.0.1:0", "--http-listen", address],
  ]) {
    expect(await runToEnd(["serve", ...args])).toMatchObject({
      code: 1,
      stderr: oneLine(`${address}: the address is in use`),
    });
  }
});

test("a dead process's Unix socket is replaced; a live one and a plain file are not", async () => {
  const path = join(tempDir(), "cache.sock");
  const args = ["--listen", `unix:${path}`];
  const first = await startSidecar({ args });
  expect(await runToEnd(["serve", ...ANY_PORTS, ...args])).toMatchObject({ code: 1, stderr: oneLine("in use") });
  expect(await clientOf(api.DitMap, `unix:${path}`).Size()).toMatchObject({ isEmpty: true });

  await first.stop("SIGKILL");
  const second = await startSidecar({ args });
  await second.put("o=t");
  expect(
    await clientOf(api.CacheAdmin, `unix:${path}`, { "grpc.use_local_subchannel_pool": 1 }).GetStats(),
  ).toMatchObject({ entryCount: 1 });
  expect([await second.stop(), existsSync(path)]).toEqual([0, false]);

  const file = tempFile("notes", "mine");
  expect(await runToEnd(["serve", ...ANY_PORTS, "--listen", `unix:${file}`])).toMatchObject({
    code: 1,
    stderr: oneLine("not a socket"),
  });
  expect(readFileSync(file, "utf8")).toBe("mine");
});

test.each(["SIGTERM", "SIGINT"] as const)(
  "%s tells an open pipeline to go elsewhere, and exits with 0",
  async (signal) => {
    const s = await startSidecar();
    const pipeline = s.cache.raw.Pipeline();
    pipeline.write({ tag: 1 });
    await once(pipeline, "data");
    const [[error], code] = await Promise.all([once(pipeline, "error"), s.stop(signal)]);
    expect([error.code, error.details, code]).toEqual([status.UNAVAILABLE, "the sidecar is shutting down", 0]);
  },
);

test("SIGTERM lets a search finish, and does not wait for a health watch for ever", async () => {
  const s = await startSidecar();
  await s.fill(1000, () => "x".repeat(10_000));
  const watch = clientOf(Health, s.address)
    .raw.Watch({ service: "" })
    .on("error", () => {});
  const search = s.cache.raw.Search({ baseDn: "" });
  await Promise.all([once(watch, "data"), once(search, "readable")]);
  const exited = s.stop();
  expect(await once(watch, "data")).toEqual([{ status: "NOT_SERVING" }]);
  expect((await search.toArray()).flatMap((page) => page.entries)).toHaveLength(1000);
  expect(await exited).toBe(0);
});
