import { once } from "node:events";
import { createServer, connect as dial, type Socket } from "node:net";
import { gzipSync } from "node:zlib";
import { compressionAlgorithms } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import * as messages from "../../../src/gen/ditcache/v1/entry_cache.js";
import { clientAt, description } from "../../support/client.js";
import { scrape } from "../../support/metrics.js";
import { framed, getOf, rawConnection, unreadCall } from "../../support/overload.js";
import { api, clientOf, entry, eventually, range, startSidecar, status } from "../../support/sidecar.js";

const MIB = 2 ** 20;
/** Room for 1,024 connections, and for 25.6 MiB of calls. Under pressure, the cache is sure to keep only 8 MiB. */
const startSmall = () => startSidecar({ args: ["--memory-limit", "256MiB"] });
/** Sure to keep an entry of 10 MiB, with room for one call of that size but not for two. */
const startMedium = (env = {}) => startSidecar({ args: ["--memory-limit", "384MiB"], env });
const SLOW_CLOCK = { NODE_OPTIONS: `--import=${new URL("../../support/slow-clock.js", import.meta.url)}` };

async function connected(address) {
  const session = rawConnection(address);
  await once(session, "remoteSettings");
  return session;
}

test("at the limit a new connection takes the place of the idlest, and never of one with a call open", async () => {
  const sidecar = await startSidecar({ args: ["--memory-limit", "64MiB"] });
  expect(sidecar.stderr).toContain("this memory limit leaves little for the cache");
  const watching = await connected(sidecar.address);
  await once(
    unreadCall(watching, "EntryCache/Watch", [framed(messages.WatchRequest, { baseDn: "o=t" })]).stream,
    "response",
  );
  const idle = [];
  for (const _ of range(258)) idle.push(await connected(sidecar.address));

  await eventually(() => expect(idle.flatMap(({ destroyed }, i) => (destroyed ? [i] : []))).toEqual([0, 1, 2]));
  expect(watching.destroyed).toBe(false);
  expect(await scrape(sidecar)).toMatchObject({ ditcache_connections_open: 256, ditcache_connections_shed_total: 3 });
  expect(await sidecar.read("o=t")).toBeUndefined();
});

test("a batch that is cancelled halfway still makes its removals", async () => {
  const sidecar = await startSidecar();
  await sidecar.fill(9000);
  await sidecar.put("o=last");
  const operations = [...range(9000).map((i) => `cn=${i},o=t`), "o=last"].map((dn) => ({ remove: { dn } }));
  const watch = sidecar.cache.raw.Watch({ baseDn: "o=t" }).on("error", () => {});
  await once(watch, "data");
  const call = sidecar.cache.raw.Batch({ operations }, () => {});
  await once(watch, "data");
  call.cancel();
  watch.cancel();
  await eventually(async () => expect(await sidecar.read("o=last")).toBeUndefined());
});

test("compressed requests are answered in order", async () => {
  const { address, read } = await startSidecar();
  const { raw } = clientOf(api.EntryCache, address, {
    "grpc.default_compression_algorithm": compressionAlgorithms.gzip,
  });
  const pipeline = raw.Pipeline();
  for (const tag of range(50)) {
    const description = `${tag}`.padEnd(tag % 2 ? 0 : 200_000);
    pipeline.write({ tag, operations: [{ put: { entry: entry("o=t", { description }) } }] });
  }
  expect((await pipeline.end().toArray()).map(({ tag }) => tag)).toEqual(range(50));
  expect(await read("o=t")).toBe("49");
});

test("a compressed request counts for what it inflates to", async () => {
  const sidecar = await startSmall();
  const send = (frame) =>
    unreadCall(rawConnection(sidecar.address), "EntryCache/PutEntry", [frame], {
      end: false,
      headers: { "grpc-encoding": "gzip" },
    });
  const zeros = (count) => framed({ encode: () => ({ finish: () => gzipSync(Buffer.alloc(count)) }) }).fill(1, 0, 1);
  const tooLarge = send(zeros(33 * MIB));
  await eventually(() => expect(tooLarge.isRefused).toBe(true));
  const calls = Array(8)
    .fill(zeros(15 * MIB))
    .map(send);
  await eventually(() => expect(calls.filter(({ isRefused }) => isRefused)).toHaveLength(7));
});

test("what a caller sends after its refusal takes no room from others", async () => {
  const sidecar = await startSmall();
  const header = Buffer.from([0, 0x7f, 0, 0, 0]);
  const { stream } = unreadCall(rawConnection(sidecar.address), "EntryCache/PutEntry", [header], { end: false });
  expect((await once(stream, "response"))[0]["grpc-status"]).toBe(`${status.RESOURCE_EXHAUSTED}`);
  await new Promise((resolve) => stream.write(Buffer.alloc(8 * MIB), resolve));
  expect((await scrape(sidecar)).ditcache_calls_memory_bytes).toBeLessThan(1000);
});

test("each call past the limit on their number is told why", async () => {
  const sidecar = await startSidecar({ args: ["--memory-limit", "64MiB"] });
  const session = await connected(sidecar.address);
  const calls = range(512 + 100).map(() => unreadCall(session, "EntryCache/Pipeline", [], { end: false }));
  await eventually(() => expect(calls.filter(({ isRefused }) => isRefused)).toHaveLength(100));
  await eventually(() => expect(calls.filter(({ stream }) => stream.closed)).toHaveLength(100));
  await expect(sidecar.cache.GetEntry({ dn: "o=t" })).resolves.toBeDefined();
});

test("a paused pipeline counts for the requests that it has not read, and not for those that might come", async () => {
  const sidecar = await startSmall();
  await sidecar.put("o=large", { description: "x".repeat(2 * MIB) });
  const get = (dn) => {
    const operations = [{ kind: { $case: "get", value: getOf(dn) } }];
    return framed(messages.PipelineRequest, { operations, tag: 0, maxResponseBytes: 0, deferMisses: false });
  };
  const heldBytes = async () => (await scrape(sidecar)).ditcache_calls_memory_bytes;
  const { stream } = unreadCall(rawConnection(sidecar.address), "EntryCache/Pipeline", [get("o=large")], {
    end: false,
  });
  await once(stream, "response");
  const before = await heldBytes();
  expect(before).toBeLessThan(6 * MIB + 16_000);

  for (const _ of range(10)) await new Promise((resolve) => stream.write(get(`o=${"x".repeat(5000)}`), resolve));
  await eventually(async () => expect((await heldBytes()) - before).toBeGreaterThan(2 * 50_000));
});

test("large headers count for as long as their call is open", async () => {
  const sidecar = await startSmall();
  const open = (headers) =>
    range(10).flatMap(() => {
      const session = rawConnection(sidecar.address);
      return range(60).map(() => unreadCall(session, "EntryCache/Pipeline", [], { end: false, headers }));
    });
  const [plain, padded] = [open({}), open({ padding: "x".repeat(60_000) })];
  await eventually(() => expect(padded.filter(({ isRefused }) => isRefused).length).toBeGreaterThan(100));
  expect(plain.filter(({ isRefused }) => isRefused)).toEqual([]);
});

test.each([
  [16, 2],
  [4, 10],
])("%i readers of an entry of %i MiB take turns, and all are served", async (readers, mib) => {
  const { address, put } = await startMedium(SLOW_CLOCK);
  await put("o=large", { description: "x".repeat(mib * MIB) });
  const pipelined = range(readers).map(() => clientAt(address, { timeoutMs: 30_000 }));
  const { GetEntry } = clientOf(api.EntryCache, address, { "grpc.max_receive_message_length": -1 });
  const reads = pipelined.flatMap((client) => [
    client.getEntry("o=large"),
    GetEntry({ dn: "o=large" }).then(({ cached }) => cached),
  ]);
  for (const cached of await Promise.all(reads)) expect(description(cached)).toHaveLength(mib * MIB);
});

test.each([
  ["256MiB", status.RESOURCE_EXHAUSTED],
  ["640MiB", status.OK],
])("a batch's response is as large as the free memory of %s allows", async (limit, lastCode) => {
  const { address, put } = await startSidecar({ args: ["--memory-limit", limit] });
  await put("o=large", { description: "x".repeat(7 * MIB) });
  const { Batch } = clientOf(api.EntryCache, address, { "grpc.max_receive_message_length": -1 });
  const { results } = await Batch({
    operations: Array(8).fill({ get: { dn: "o=large" } }),
    maxResponseBytes: 64 * MIB,
  });
  expect(description(results[0].get.cached)).toHaveLength(7 * MIB);
  expect(results[7].failure?.code ?? status.OK).toBe(lastCode);
});

test("a client that has stopped reading its socket loses the connection once its responses are shed", async () => {
  const sidecar = await startMedium();
  await sidecar.put("o=large", { description: "x".repeat(10 * MIB) });
  let fromSidecar: Socket;
  const relay = createServer((socket) => {
    fromSidecar = dial(Number(sidecar.address.split(":")[1]), "127.0.0.1").on("error", () => {});
    socket
      .on("error", () => {})
      .pipe(fromSidecar)
      .pipe(socket);
    onTestFinished(() => void fromSidecar.destroy());
  });
  onTestFinished(() => void relay.close());
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const session = await connected(`127.0.0.1:${relay.address().port}`);
  // With windows this wide, only the socket holds the responses back.
  session.setLocalWindowSize(2 ** 30);
  await new Promise((resolve) => session.settings({ initialWindowSize: 2 ** 30 }, resolve));
  fromSidecar.unpipe().pause();
  expect((await scrape(sidecar)).ditcache_connections_open).toBe(2);

  unreadCall(session, "EntryCache/GetEntry", [framed(messages.GetEntryRequest, getOf("o=large"))]);
  await eventually(async () => {
    await sidecar.put("o=rival", { description: "x".repeat(10 * MIB) });
    expect((await scrape(sidecar)).ditcache_connections_open).toBe(1);
  });
});

test("of many large filters at once, some are refused and the rest are answered", async () => {
  const sidecar = await startSmall();
  await sidecar.put("o=t", { cn: "a" });
  const filter = `(|${range(20_000)
    .map((i) => `(cn=${i})`)
    .join("")}(cn=a))`;
  const outcomes = await Promise.all(
    range(20).map(() =>
      sidecar.search({ filter }).then(
        ({ length }) => length,
        ({ code }) => code,
      ),
    ),
  );
  expect(new Set(outcomes)).toEqual(new Set([1, status.RESOURCE_EXHAUSTED]));
});
