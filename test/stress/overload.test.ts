import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import * as messages from "../../src/gen/ditcache/v1/entry_cache.js";
import { clientAt, description } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { framed, getOf, memoryOf, rawConnection, unreadCall } from "../support/overload.js";
import { api, clientOf, entry, eventually, range, startSidecar, status } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";
import { IS_SHORT } from "../support/stress.js";

const LIMIT_MIB = 384;
const MIB = 2 ** 20;

/** A short run has only the last of each list of cases, and none of the slowest tests. */
const casesOf = (all) => (IS_SHORT ? all.slice(-1) : all);
const slowTest = test.skipIf(IS_SHORT);

const gets = (count) => ({
  operations: range(count).map((i) => ({ kind: { $case: "get", value: getOf(`cn=${i},o=t`) } })),
  tag: 0,
  maxResponseBytes: 0,
  deferMisses: false,
});

/** Runs `abuse` against a full sidecar, while a well-behaved client must have every call answered. */
async function withstands(abuse, config = {}) {
  const sidecar = await startSidecar({
    config,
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
  test.each(
    casesOf([
      ["small entries", 4000, 25, 2],
      ["large entries", 15 * MIB, 1, 1],
      ["large entries from eight callers", 15 * MIB, 1, 8],
    ]),
  )("ten times as much is written in %s", async (_, size, perCall, callers) => {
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
          const frame = framed(messages.BatchRequest, {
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
    Watch: [framed(messages.WatchRequest, { baseDn: "o=watched" })],
    Search: [framed(messages.SearchRequest, everything)],
    Pipeline: Array(10).fill(framed(messages.PipelineRequest, gets(500))),
  };

  test.each(casesOf(["Watch", "Search", "Pipeline", "Watch Search Pipeline"]))(
    "a thousand connections leave unread: %s",
    async (methods) => {
      await withstands(async (sidecar) => {
        await connectEach(sidecar, 1000, (session) => {
          for (const method of methods.split(" "))
            unreadCall(session, `EntryCache/${method}`, UNREAD[method], { end: method !== "Pipeline" });
        });
        const removals = range(100).map((i) => ({ remove: { dn: `cn=${`${i}`.padEnd(4000, "x")},o=watched` } }));
        // This call holds as much as each unread pipeline, so it may be shed like them.
        await eventually(() => sidecar.cache.Batch({ operations: removals }), 60_000);
        await untilQuiet(sidecar);
        expect((await scrape(sidecar)).ditcache_calls_shed_total > 0).toBe(methods.includes("Pipeline"));
      });
    },
  );

  slowTest.each(["on_demand", "mirror"])("searches of a directory are left unread, %s", async (mode) => {
    const person = (i) => `dn: cn=${i},${SUFFIX}\nobjectClass: person\ncn: ${i}\nsn: ${"x".repeat(2000)}\n`;
    const slapd = await startSlapd({ ldif: range(10_000).map(person).join("\n") });
    const upstream = {
      urls: [slapd.url],
      bind_dn: slapd.bindDn,
      bind_password_file: slapd.passwordFile,
      base_dn: SUFFIX,
      mode,
    };
    await withstands(
      async (sidecar) => {
        let count = 0;
        await connectEach(sidecar, 1000, (session) => {
          // Results that are shared, held by one caller, and too large to hold.
          const sizeLimit = [3000, 2000 + count, 0][count++ % 3];
          unreadCall(session, "EntryCache/Search", [
            framed(messages.SearchRequest, { ...everything, baseDn: SUFFIX, sizeLimit }),
          ]);
        });
        await untilQuiet(sidecar);
        expect(await eventually(() => sidecar.search({ baseDn: SUFFIX, filter: "(cn=7)" }), 60_000)).toHaveLength(1);
      },
      { upstream },
    );
  });

  test("requests are left half sent, large responses unread, and calls open", async () => {
    await withstands(async (sidecar) => {
      const half = Buffer.alloc(8 * MIB).fill(1, 1, 2);
      const halves = range(60).map(() =>
        unreadCall(rawConnection(sidecar.address), "EntryCache/PutEntry", [half], { end: false }),
      );
      await eventually(() => expect(halves.filter(({ isRefused }) => isRefused).length).toBeGreaterThan(55), 60_000);

      await eventually(() => sidecar.put("o=large", { description: "x".repeat(15 * MIB) }));
      const session = rawConnection(sidecar.address);
      range(200).map(() =>
        unreadCall(session, "EntryCache/GetEntry", [framed(messages.GetEntryRequest, getOf("o=large"))]),
      );
      await untilQuiet(sidecar);

      const open = range(10)
        .map(() => rawConnection(sidecar.address))
        .flatMap((each) => range(1000).map(() => unreadCall(each, "EntryCache/Pipeline", [], { end: false })));
      await eventually(() => expect(open.filter(({ isRefused }) => isRefused).length).toBeGreaterThan(6000), 60_000);
    });
  });

  slowTest("pipelines are flooded with empty messages, and not read", async () => {
    await withstands(async (sidecar) => {
      const flood = Buffer.alloc(5 * 200_000);
      await connectEach(sidecar, 100, (session) => unreadCall(session, "EntryCache/Pipeline", [flood], { end: false }));
      await untilQuiet(sidecar);
    });
  });

  const members = (count) => entry("o=group", { member: range(count).map((i) => `uid=user.${i},ou=people,o=t`) });
  const filterOf = (bytes) =>
    `(|${range(Math.floor(bytes / 10))
      .map((i) => `(l=${`${i}`.padStart(6, "0")})`)
      .join("")})`;
  /** Each makes a call that asks for as much as the limits allow. */
  const GREEDY = {
    "filters of 1 MiB":
      ({ cache }, request = { baseDn: "cn=1,o=t", filter: filterOf(MIB - 3) }) =>
      () =>
        cache.Search(request),
    "a million values":
      ({ cache }, request = { entry: entry("o=v", { l: Array(999_000).fill("é") }) }) =>
      () =>
        cache.PutEntry(request),
    "groups of 200,000":
      ({ cache }, request = { entry: members(200_000) }) =>
      async () => {
        await cache.PutEntry(request);
        await cache.Search({ baseDn: "o=group", filter: "(member=o=nobody)" });
      },
    "responses of 64 MiB": ({ address }) => {
      const cache = clientOf(api.EntryCache, address, { "grpc.max_receive_message_length": -1 });
      const operations = range(1500).map((i) => ({ get: { dn: `cn=${i % 20},ou=199,o=fill` } }));
      return () => cache.Batch({ operations, maxResponseBytes: 64 * MIB });
    },
  };

  test.each(casesOf(Object.keys(GREEDY)))("one caller is served, and then eight at once, who want %s", async (kind) => {
    await withstands(async (sidecar) => {
      const call = GREEDY[kind](sidecar);
      for (const _ of range(3)) await call();
      const unlessShed = (error) => expect(error.code).toBe(status.RESOURCE_EXHAUSTED);
      await Promise.all(
        range(8).map(async () => {
          for (const _ of range(3)) await call().catch(unlessShed);
        }),
      );
    });
  });

  test("each limit is passed as far as a message allows", async () => {
    await withstands(async ({ cache, map, put }) => {
      const long = (piece) => piece.repeat((31 * MIB) / piece.length);
      for (const [call, limit] of [
        [() => put(`cn=${long("x")}`), /8 KiB/],
        [() => put(`${"o=t,".repeat(2000)}o=t`), /128 RDNs/],
        [() => put("o=t", { cn: long("x") }), /16 MiB/],
        [() => put("o=t", { cn: Array(3_000_000).fill("") }), /1000000 values/],
        [() => put("o=t", { cn: "x".repeat(33 * MIB) }), /33554432/],
        [() => map.Put({ dn: "o=t", value: { text: long("x") } }), /16 MiB/],
        [() => map.Size({ map: long("x") }), /256 bytes/],
        [() => cache.ClearBackend({ backendId: long("x") }), /256 bytes/],
        [() => cache.Search({ filter: long("(!") }), /1 MiB/],
        [() => cache.Search({ filter: "(!".repeat(500_000) }), /64 levels/],
        [() => cache.GetEntry({ dn: "o=t", attributes: Array(900_000).fill("cn") }), /10000 names/],
        [() => cache.Batch({ operations: Array(1_000_000).fill({}) }), /10000 in a batch/],
      ])
        await expect(call()).rejects.toThrow(limit);
    });
  });

  slowTest("a million backends are named, and maps until there is no room", async () => {
    await withstands(async ({ address }) => {
      const client = clientAt(address, { timeoutMs: 60_000 });
      const put = (name) => client.putEntry(entry(`cn=${name},o=b`), { ref: { backendId: name, entryId: 1 } });
      for (const round of range(1000)) await Promise.all(range(1000).map((i) => put(`${round}.${i}`)));
      const makeMaps = async () => {
        for (const round of range(10_000))
          await Promise.all(range(100).map((i) => client.map(`${round}.${i}`).put("o=t", "x")));
      };
      await expect(makeMaps()).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
    });
  });

  slowTest("lock waiters and fill tokens pile up", async () => {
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
