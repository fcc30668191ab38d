import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { Metadata } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { scrape } from "../../support/metrics.js";
import { entry, eventually, range, startSidecar, status, tempFile } from "../../support/sidecar.js";

function bearer(token) {
  const metadata = new Metadata();
  metadata.set("authorization", `Bearer ${token}`);
  return metadata;
}

const asIs = (bytes) => bytes;
const endOf = (stream) =>
  new Promise((resolve) => stream.on("error", () => {}).on("status", ({ code }) => resolve(code)));
const codeOf = (call) =>
  call.then(
    () => status.OK,
    ({ code }) => code,
  );

/** "leaked" is a data token and a read token, until `withdraw` takes it out of a file. */
async function start() {
  const auth = {
    token_file: tempFile("data", "writer\nleaked\n"),
    read_token_file: tempFile("read", "reader\nleaked\n"),
  };
  const sidecar = await startSidecar({ config: { auth, cache: { lock_timeout: "1h" } } });
  const reloads = () => sidecar.logs().filter(({ msg }) => msg === "the changed files are in force").length;
  async function withdraw(...keys) {
    const expected = reloads() + keys.length;
    for (const key of keys) writeFileSync(auth[key], key === "token_file" ? "writer\n" : "reader\n");
    await eventually(() => expect(reloads()).toBe(expected));
  }
  const write = (operations) => sidecar.cache.Batch({ operations }, bearer("writer"));
  const holds = async (dn) => (await sidecar.cache.ContainsEntry({ dn }, bearer("reader"))).present;
  await write([{ put: { entry: entry("o=t") } }]);
  return { sidecar, cache: sidecar.cache, withdraw, write, holds };
}

async function ask(pipeline, operations) {
  pipeline.write({ operations });
  const [{ results }] = await once(pipeline, "data");
  return results.map((result) => result.failure?.code ?? status.OK);
}

const GET = { get: { dn: "o=t" } };
const CHANGES = [
  { put: { entry: entry("o=forged") } },
  { putIfAbsent: { entry: entry("o=forged") } },
  { remove: { dn: "o=t" } },
  { clearSubtree: { baseDn: "" } },
];
const ALL_DENIED = CHANGES.map(() => status.PERMISSION_DENIED);

test("a removed token ends its idle pipelines, watches and reflection streams, and nobody else's", async () => {
  const { sidecar, cache, withdraw } = await start();
  const [leaked, kept] = ["leaked", "writer"].map((token) => cache.raw.Pipeline(bearer(token)));
  const watch = cache.raw.Watch({ baseDn: "" }, bearer("leaked"));
  const path = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo";
  const reflection = cache.raw.makeBidiStreamRequest(path, asIs, asIs, bearer("leaked"));
  reflection.write(Buffer.alloc(0));
  const ends = [leaked, watch, reflection, kept].map(endOf);
  await Promise.all([ask(leaked, [GET]), ask(kept, [GET]), once(watch, "data"), once(reflection, "data")]);

  await withdraw("token_file", "read_token_file");
  expect(await ask(kept, [GET])).toEqual([status.OK]);
  kept.end();
  expect(await Promise.all(ends)).toEqual([...range(3).map(() => status.UNAUTHENTICATED), status.OK]);
  expect(await scrape(sidecar)).toMatchObject({ 'ditcache_auth_refusals_total{reason="revoked"}': 3 });
  expect(sidecar.stderr).toContain('"reason":"revoked"');
  expect(sidecar.stderr).not.toContain("leaked");
});

test("a removed token gets no more of a long search or listing", async () => {
  const { sidecar, cache, withdraw, write } = await start();
  const [count, text] = [300, "x".repeat(100_000)];
  for (const i of range(count)) {
    await write([{ put: { entry: entry(`cn=${i},o=t`, { description: text }) } }]);
    await sidecar.map.Put({ map: "m", dn: `cn=${i}`, value: { text } }, bearer("writer"));
  }
  const streams = [
    cache.raw.Search({ baseDn: "o=t" }, bearer("leaked")),
    sidecar.map.raw.ListSubtree({ map: "m", dn: "" }, bearer("leaked")),
  ];
  const ends = streams.map(endOf);
  await Promise.all(streams.map((stream) => once(stream, "readable")));
  await withdraw("token_file", "read_token_file");
  let received = 0;
  for (const stream of streams) stream.on("data", (page) => (received += (page.entries ?? page.items).length)).resume();
  expect(await Promise.all(ends)).toEqual([status.UNAUTHENTICATED, status.UNAUTHENTICATED]);
  expect(received).toBeLessThan(count);
});

test("a token that is left with the right to read keeps its pipeline, and loses its writes and its wait for a lock", async () => {
  const { sidecar, cache, withdraw, holds } = await start();
  const lock = (token) => cache.LockEntry({ dn: "o=t", type: "LOCK_TYPE_WRITE" }, bearer(token));
  await lock("writer");
  const waiting = codeOf(lock("leaked"));
  const pipeline = cache.raw.Pipeline(bearer("leaked")).on("error", () => {});
  expect(await ask(pipeline, [{ put: { entry: entry("o=early") } }])).toEqual([status.OK]);
  await eventually(async () => expect((await scrape(sidecar)).ditcache_locks_waiting).toBe(1));

  await withdraw("token_file");
  expect(await waiting).toBe(status.PERMISSION_DENIED);
  expect(await ask(pipeline, [...CHANGES, GET])).toEqual([...ALL_DENIED, status.OK]);
  expect(await Promise.all(["o=t", "o=early", "o=forged"].map(holds))).toEqual([true, true, false]);
  expect((await scrape(sidecar)).ditcache_locks_waiting).toBe(0);
});

test("a call that was opened in time cannot send its request after the token is gone", async () => {
  const { sidecar, cache, withdraw, holds } = await start();
  const call = cache.raw.makeBidiStreamRequest("/ditcache.v1.EntryCache/Clear", asIs, asIs, bearer("leaked")).resume();
  const end = endOf(call);
  call.write(Buffer.alloc(0));
  await eventually(async () => expect((await scrape(sidecar)).ditcache_calls_open).toBe(1));
  await withdraw("token_file", "read_token_file");
  call.end();
  expect([await end, await holds("o=t")]).toEqual([status.UNAUTHENTICATED, true]);
});

test("with a read token, each change in a batch fails alone", async () => {
  const { cache, holds } = await start();
  const { results } = await cache.Batch(
    { operations: [GET, ...CHANGES, { contains: { dn: "o=t" } }] },
    bearer("reader"),
  );
  expect(results.map(({ failure }) => failure?.code)).toEqual([undefined, ...ALL_DENIED, undefined]);
  expect(await Promise.all(["o=t", "o=forged"].map(holds))).toEqual([true, false]);
});
