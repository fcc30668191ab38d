import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import * as api from "../../src/gen/ditcache/v1/entry_cache.js";
import { clientAt, description } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { framed, memoryOf, rawConnection, unreadCall } from "../support/overload.js";
import { entry, eventually, range, startSidecar, status } from "../support/sidecar.js";

const LIMIT_MIB = 384;
const MIB = 2 ** 20;

const getOf = (dn) => ({ key: { $case: "dn", value: dn }, attributes: [], cacheOnly: false });
const gets = (count) => ({
  operations: range(count).map((i) => ({ kind: { $case: "get", value: getOf(`cn=${i},o=t`) } })),
  tag: 0,
  maxResponseBytes: 0,
  deferMisses: false,
});

/** Runs `abuse` against a full sidecar, while a well-behaved client must have every call answered. */
async function withstands(abuse) {
  const sidecar = await startSidecar({
    levels: [{ name: "all", type: "soft" }],
    args: ["--memory-limit", `${LIMIT_MIB}MiB`],
  });
  const client = clientAt(sidecar.address, { timeoutMs: 60_000 });
  const padding = "x".repeat(50_000);
  for (const i of range(200))
    await Promise.all(range(20).map((j) => client.putEntry(entry(`cn=${j},ou=${i},o=fill`, { description: padding }))));
  await sidecar.fill(2000, (i) => `${i}`.padEnd(1000));

  let isOver = false;
  const polite = (async () => {
    for (let i = 0; !isOver && i < 100_000; i++) {
      const [, cached] = await Promise.all([
        client.putEntry(entry("o=polite", { description: `${i}` })),
        client.getEntry("o=polite"),
      ]);
      expect(description(cached)).toBe(`${i}`);
      await client.admin.getStats();
      await sleep(20);
    }
  })();
  await Promise.all([polite, abuse(sidecar).finally(() => (isOver = true))]);
  console.log(`peak: ${memoryOf(sidecar).toFixed(0)} MiB`);
  expect(memoryOf(sidecar)).toBeLessThan(LIMIT_MIB);
}

async function untilQuiet(sidecar) {
  const cpu = async () => (await scrape(sidecar))['process_cpu_time_seconds_total{cpu_mode="user"}'];
  for (let [before, i] = [-1, 0]; i < 100 && (await cpu()) - before > 0.15; i++) {
    before = await cpu();
    await sleep(700);
  }
}

async function connectEach({ address }, count, use) {
  for (const i of range(count)) {
    const session = rawConnection(address);
    use(session);
    if (i % 50 === 0) await new Promise((resolve) => session.on("remoteSettings", resolve).on("close", resolve));
  }
}

describe.runIf(process.platform === "linux")(`with a limit of ${LIMIT_MIB} MiB`, { timeout: 600_000 }, () => {
  test.each([
    ["small entries", 4000, 25, 2],
    ["large entries", 15 * MIB, 1, 1],
    ["large entries from eight callers", 15 * MIB, 1, 8],
  ])("ten times as much is written in %s", async (_, size, perCall, callers) => {
    await withstands(async ({ address }) => {
      const value = "x".repeat(size);
      const outcomes = new Set();
      const rounds = Math.ceil((10 * LIMIT_MIB * MIB) / (size * perCall * callers));
      await Promise.all(
        range(callers).map(async (caller) => {
          const session = rawConnection(address);
          const put = (i) => ({
            entry: {
              dn: `cn=${i},ou=00000${caller},o=w`,
              attributes: [{ name: "cn", values: [value], binaryValues: [] }],
            },
            fillToken: "",
          });
          const frame = framed(api.BatchRequest, {
            operations: range(perCall).map((i) => ({ kind: { $case: "put", value: put(i) } })),
            maxResponseBytes: 0,
          });
          const places = range(perCall).map((i) => frame.indexOf(`cn=${i},ou=`) + `cn=${i},ou=`.length);
          for (const round of range(rounds)) {
            for (const place of places) frame.write(`${round}`.padStart(5, "0"), place);
            const call = unreadCall(session, "EntryCache/Batch", [frame]);
            call.stream.on("trailers", (trailers) => outcomes.add(trailers["grpc-status"])).resume();
            await new Promise((resolve) => call.stream.on("close", resolve));
            if (call.isRefused) outcomes.add("8");
          }
        }),
      );
      expect([...outcomes].sort()).toEqual(callers === 8 ? ["0", "8"] : ["0"]);
    });
  });

  const everything = {
    baseDn: "o=t",
    scope: 0,
    filter: "",
    attributes: [],
    sizeLimit: 0,
    cacheOnly: false,
    filterArguments: [],
  };

  const UNREAD = {
    Watch: [framed(api.WatchRequest, { baseDn: "o=watched" })],
    Search: [framed(api.SearchRequest, everything)],
    Pipeline: Array(10).fill(framed(api.PipelineRequest, gets(500))),
  };

  test.each(["Watch", "Search", "Pipeline", "Watch Search Pipeline"])(
    "a thousand connections leave unread: %s",
    async (methods) => {
      await withstands(async (sidecar) => {
        await connectEach(sidecar, 1000, (session) => {
          for (const method of methods.split(" "))
            unreadCall(session, `EntryCache/${method}`, UNREAD[method], { end: method !== "Pipeline" });
        });
        const removals = range(100).map((i) => ({ remove: { dn: `cn=${`${i}`.padEnd(4000, "x")},o=watched` } }));
        await sidecar.cache.Batch({ operations: removals });
        await untilQuiet(sidecar);
        expect((await scrape(sidecar)).ditcache_calls_shed_total > 0).toBe(methods !== "Watch");
      });
    },
  );

  test("requests are left half sent, large responses unread, and calls open", async () => {
    await withstands(async (sidecar) => {
      const half = Buffer.alloc(8 * MIB).fill(1, 1, 2);
      const halves = range(60).map(() =>
        unreadCall(rawConnection(sidecar.address), "EntryCache/PutEntry", [half], { end: false }),
      );
      await eventually(() => expect(halves.filter(({ isRefused }) => isRefused).length).toBeGreaterThan(55), 60_000);

      await eventually(() => sidecar.put("o=large", { description: "x".repeat(15 * MIB) }));
      const session = rawConnection(sidecar.address);
      range(200).map(() => unreadCall(session, "EntryCache/GetEntry", [framed(api.GetEntryRequest, getOf("o=large"))]));
      await untilQuiet(sidecar);

      const open = range(10)
        .map(() => rawConnection(sidecar.address))
        .flatMap((each) => range(1000).map(() => unreadCall(each, "EntryCache/Pipeline", [], { end: false })));
      await eventually(() => expect(open.filter(({ isRefused }) => isRefused).length).toBeGreaterThan(6000), 60_000);
    });
  });

  test("lock waiters and fill tokens pile up", async () => {
    await withstands(async (sidecar) => {
      await sidecar.admin.ApplyConfig({
        config: { levels: [{ name: "all", type: "LEVEL_TYPE_SOFT" }], lockTimeout: "1h" },
      });
      await sidecar.put("o=locked");
      const clients = range(3).map(() => clientAt(sidecar.address, { timeoutMs: Infinity }));
      const aborter = new AbortController();
      const codes = [];
      for (const client of clients)
        for (const _ of range(900))
          client.lockEntry("o=locked", "write", aborter).catch((error) => codes.push(error.code));
      await eventually(() =>
        expect(codes.filter((code) => code === status.RESOURCE_EXHAUSTED).length).toBeGreaterThan(600),
      );
      for (const round of range(200))
        await Promise.all(
          range(1000).flatMap((i) => [
            clients[0].lookUp(`cn=${i},ou=${round}`),
            clients[0].removeEntry(`cn=${i},ou=${round}`),
          ]),
        );
      aborter.abort();
    });
  });
});
