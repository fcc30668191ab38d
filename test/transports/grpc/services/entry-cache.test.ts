import { once } from "node:events";
import { expect, test } from "vitest";
import { entry, eventually, range, startSidecar, status } from "../../../support/sidecar.js";

const invalid = (details: RegExp) => ({ code: status.INVALID_ARGUMENT, details: expect.stringMatching(details) });

test("an entry comes back as it was put, by DN and by ID", async () => {
  const { cache } = await startSidecar();
  const photo = { name: "jpegPhoto", values: [], binaryValues: [Buffer.from([0xff, 0, 0xd8])] };
  const names = { name: "cn;lang-de", values: ["Zoë", "", "\ufeffb"], binaryValues: [] };
  const stored = { dn: "CN=Zoë, o=T", attributes: [names, photo] };
  const ref = { backendId: "büro", entryId: 2 ** 40 };
  expect(await cache.PutEntry({ entry: stored, ref })).toEqual({ outcome: "PUT_OUTCOME_STORED", level: "default" });

  for (const key of [{ dn: "cn=ZOË,o=t" }, { ref }]) {
    expect((await cache.GetEntry(key)).cached).toMatchObject({ entry: stored, ref, level: "default", stale: false });
  }
  expect((await cache.GetEntry({ ref, attributes: ["commonName"] })).cached.entry.attributes).toEqual([names]);
  expect(await cache.GetEntryDn({ ref })).toMatchObject({ dn: stored.dn });
  expect(await cache.GetEntryId({ dn: stored.dn })).toMatchObject({ ref });
  expect(await cache.RemoveEntry({ dn: stored.dn })).toEqual({ removed: true });
  expect([await cache.GetEntryDn({ ref }), await cache.ContainsEntry({ dn: stored.dn })]).toEqual([
    {},
    { present: false },
  ]);
});

test("a fill is refused after a change to its entry, and is no change itself", async () => {
  const s = await startSidecar();
  const { fillToken } = await s.cache.GetEntry({ dn: "o=t" });
  const fill = async () => (await s.put("o=t", undefined, { fillToken })).outcome;
  expect([await fill(), await fill()]).toEqual(["PUT_OUTCOME_STORED", "PUT_OUTCOME_STORED"]);
  expect(await s.cache.PutEntryIfAbsent({ entry: entry("o=t") })).toMatchObject({ accepted: false });
  await s.cache.RemoveEntry({ dn: "O=T" });
  expect([await fill(), await s.read("o=t")]).toEqual(["PUT_OUTCOME_OUTDATED", undefined]);
});

test("the three clears say how many entries they took", async () => {
  const s = await startSidecar();
  await s.fill(3000);
  for (const dn of ["o=u", "cn=a,o=u", "o=v"]) await s.put(dn);
  expect(await s.cache.ClearBackend({ backendId: "b" })).toEqual({ removedCount: 3000 });
  expect(await s.cache.ClearSubtree({ baseDn: "o=u" })).toEqual({ removedCount: 2 });
  expect(await s.cache.Clear()).toEqual({ removedCount: 1 });
  expect(await s.admin.GetStats()).toMatchObject({ entryCount: 0, memoryBytes: 0 });
});

test("FiltersAllowCaching names the level and stores nothing", async () => {
  const s = await startSidecar({ levels: [{ name: "people", include_filters: ["(uid=*)"] }] });
  const ask = (attributes) => s.cache.FiltersAllowCaching({ entry: entry("o=t", attributes) });
  expect([await ask({ uid: "a" }), await ask({ cn: "a" })]).toEqual([
    { allowed: true, level: "people" },
    { allowed: false, level: "" },
  ]);
  expect(await s.admin.GetStats()).toMatchObject({ entryCount: 0 });
});

test("a search keeps to its scope, filter, attributes and limit", async () => {
  const s = await startSidecar();
  for (const dn of ["o=t", "cn=a,o=t", "cn=b,cn=a,o=t", "cn=c,ou=gap,o=t"]) await s.put(dn, { sn: dn, cn: "n" });
  const dns = async (request) => (await s.search({ baseDn: "o=t", ...request })).map(({ dn }) => dn);
  expect(await dns({ scope: "SCOPE_BASE" })).toEqual(["o=t"]);
  expect(await dns({ scope: "SCOPE_ONE_LEVEL" })).toEqual(["cn=a,o=t"]);
  expect(await dns({ filter: "surname=*{0}*", filterArguments: ["CN=A"], sizeLimit: 5 })).toEqual([
    "cn=a,o=t",
    "cn=b,cn=a,o=t",
  ]);
  expect(await dns({ sizeLimit: 1 })).toEqual(["o=t"]);
  expect(await s.search({ baseDn: "ou=gap,o=t", filter: "(cn=n)", attributes: ["sn"] })).toMatchObject([
    { attributes: [{ name: "sn" }] },
  ]);
  expect(await s.cache.Search({ baseDn: "o=none" })).toEqual([
    { entries: [], complete: false, stale: false, missedDirectoryBaseDn: "", noSuchBase: false },
  ]);
});

test("a search waits for its reader, so it does not send what was removed meanwhile", async () => {
  const s = await startSidecar();
  await s.fill(3000, () => "x".repeat(10_000));
  const stream = s.cache.raw.Search({ baseDn: "o=t" });
  await once(stream, "readable");
  await s.cache.Clear();
  expect((await stream.toArray()).flatMap((page) => page.entries).length).toBeLessThan(1500);

  await s.fill(1000, () => "x".repeat(10_000));
  const cancelled = s.cache.raw.Search({ baseDn: "o=t" }).on("error", () => {});
  await once(cancelled, "readable");
  cancelled.cancel();
  expect(await s.search({ baseDn: "o=t" })).toHaveLength(1000);
  expect(s.logs().filter(({ level }) => level === "error")).toEqual([]);
});

test("bad input names its field and changes nothing", async () => {
  const s = await startSidecar();
  await s.put("o=t", { description: "kept" });
  const good = entry("o=t");
  const withAttribute = (attribute) => ({ entry: { dn: "o=t", attributes: [attribute] } });
  for (const [method, request, details] of [
    ["GetEntry", {}, /^key: /],
    ["GetEntry", { dn: "nonsense" }, /^dn: /],
    ["GetEntry", { ref: { backendId: "b" } }, /^ref.entry_id: /],
    ["GetEntry", { dn: "o=t", attributes: ["a b"] }, /^attributes: /],
    ["GetEntry", { dn: "o=t", attributes: Array(10_001).fill("cn") }, /^attributes: .*10000/],
    ["GetEntryDn", {}, /^ref: /],
    ["PutEntry", {}, /^entry: /],
    ["PutEntry", { entry: entry("o=t,") }, /^entry.dn: /],
    ["PutEntry", withAttribute({ name: "" }), /^entry.attributes\[0\].name: /],
    ["PutEntry", withAttribute({ name: "a", values: ["x"], binaryValues: [Buffer.from("y")] }), /both/],
    ["PutEntry", withAttribute({ name: "a", values: ["x".repeat(2 ** 24)] }), /^entry: .*16 MiB/],
    ["PutEntry", { entry: good, ref: {} }, /^ref.backend_id: /],
    ["PutEntry", { entry: good, ref: { backendId: "é".repeat(129) } }, /^ref.backend_id: .*256/],
    ["PutEntry", { entry: good, ref: { backendId: "b", entryId: -1 } }, /^ref.entry_id: /],
    ["PutEntry", { entry: good, ttl: {} }, /^ttl: /],
    ["PutEntry", { entry: good, ttl: { seconds: 1, nanos: -1 } }, /^ttl: /],
    ["PutEntry", { entry: good, fillToken: "?" }, /^fill_token: /],
    ["ClearSubtree", {}, /^base_dn: /],
    ["ClearBackend", {}, /^backend_id: /],
    ["Search", { filter: "(cn=a" }, /^filter: /],
    ["Search", { scope: 9 }, /^scope: /],
    ["Batch", { operations: range(10_001).map(() => ({ remove: { dn: "o=t" } })) }, /^operations: .*10000/],
  ]) {
    await expect(s.cache[method](request), `${method} ${details}`).rejects.toMatchObject(invalid(details));
  }
  expect(await s.read("o=t")).toBe("kept");
});

test("bytes that are not protobuf or not UTF-8 are INVALID_ARGUMENT too", async () => {
  const s = await startSidecar();
  const send = (method: string, hex: string) =>
    new Promise((resolve) => {
      s.cache.raw.makeUnaryRequest(
        `/ditcache.v1.EntryCache/${method}`,
        (x) => x,
        (x) => x,
        Buffer.from(hex, "hex"),
        resolve,
      );
    });
  for (const method of ["GetEntry", "PutEntry", "Batch"]) {
    for (const hex of ["0a05", "ff", "0000", "0f"])
      expect(await send(method, hex), `${method} ${hex}`).toMatchObject(invalid(/^request: /));
  }
  expect(await send("GetEntry", "0a036f3dff")).toMatchObject(invalid(/^dn: /));
  expect(await send("PutEntry", "0a0d0a036f3d7412060a01611201ff")).toMatchObject(invalid(/values\[0\]: is not UTF-8/));
});

test("a batch runs in order, and one failure does not stop the rest", async () => {
  const { cache } = await startSidecar();
  const dn = "cn=a,o=t";
  const { results } = await cache.Batch({
    operations: [
      ...[{ get: { dn } }, { putIfAbsent: { entry: entry(dn) } }, {}, { get: { dn: "bad" } }, { get: { dn } }],
      ...[{ clearSubtree: { baseDn: "o=t" } }, { put: { entry: entry(dn) } }, { remove: { dn } }, { contains: { dn } }],
    ],
  });
  expect(results).toMatchObject([
    { get: { cached: null, fillToken: expect.stringMatching(/./) } },
    { putIfAbsent: { accepted: true } },
    { failure: { code: status.INVALID_ARGUMENT, message: "operations[2]: has no kind" } },
    { failure: { code: status.INVALID_ARGUMENT } },
    { get: { cached: { entry: { dn } } } },
    { clearSubtree: { removedCount: 1 } },
    { put: { outcome: "PUT_OUTCOME_STORED" } },
    { remove: { removed: true } },
    { contains: { present: false } },
  ]);
});

test("a get that would overfill the response fails alone, and the response fits a default client", async () => {
  const s = await startSidecar();
  await s.put("o=large", { description: "x".repeat(1000) });
  await s.put("o=small");
  const kinds = async (dns: string[], maxResponseBytes = 0) => {
    const { results } = await s.cache.Batch({ operations: dns.map((dn) => ({ get: { dn } })), maxResponseBytes });
    return results.map(({ get, failure }) => failure?.code ?? get.cached.entry.dn);
  };
  expect(await kinds(["o=large", "o=large", "o=small"], 1500)).toEqual([
    "o=large",
    status.RESOURCE_EXHAUSTED,
    "o=small",
  ]);
  const many = await kinds(range(10_000).map(() => "o=large"));
  expect([many.length, many[3000], many[5000]]).toEqual([10_000, "o=large", status.RESOURCE_EXHAUSTED]);
});

test("a pipeline keeps its order behind a large batch and a large clear", async () => {
  const s = await startSidecar();
  const stream = s.cache.raw.Pipeline();
  stream.write({ tag: 1, operations: range(10_000).map((i) => ({ put: { entry: entry(`cn=${i},o=t`) } })) });
  stream.write({ tag: 2, operations: [{ contains: { dn: "cn=9999,o=t" } }, { clearSubtree: { baseDn: "" } }] });
  stream.write({ tag: 3, operations: [{ contains: { dn: "cn=9999,o=t" } }] });
  stream.end({ tag: 4 });
  expect(await stream.toArray()).toMatchObject([
    { tag: 1 },
    { tag: 2, results: [{ contains: { present: true } }, { clearSubtree: { removedCount: 10_000 } }] },
    { tag: 3, results: [{ contains: { present: false } }] },
    { tag: 4, results: [] },
  ]);
});

test("a pipeline that nobody reads stops taking requests, and goes on once it is read", async () => {
  const s = await startSidecar();
  await s.put("o=t", { description: "x".repeat(200_000) });
  const stream = s.cache.raw.Pipeline();
  for (const tag of range(300)) stream.write({ tag, operations: [{ get: { dn: "o=t" } }] });
  await once(stream.end(), "readable");
  let hits = 0;
  await eventually(async () => {
    const before = hits;
    ({ hits } = await s.admin.GetStats());
    expect(hits > 0 && hits === before).toBe(true);
  });
  expect(hits).toBeLessThan(150);
  expect((await stream.toArray()).map(({ tag }) => tag)).toEqual(range(300));
});

test("a pipeline answers what it can before a request past the limit ends it", async () => {
  const s = await startSidecar();
  const stream = s.cache.raw.Pipeline();
  const tags: number[] = [];
  stream.on("data", ({ tag }) => tags.push(tag)).write({ tag: 1 });
  stream.write({ tag: 2, operations: range(10_001).map(() => ({})) });
  const [error] = await once(stream, "error");
  expect([tags, error.code]).toEqual([[1], status.INVALID_ARGUMENT]);
});

test("large pipelined responses, built in reused buffers, each hold their own entries", async () => {
  const { cache, fill } = await startSidecar();
  await fill(2000, (i) => `${i}`.padEnd(500, "."));
  const stream = cache.raw.Pipeline();
  const firstOf = (tag) => (tag * 37) % 1900;
  for (const tag of range(200))
    stream.write({ tag, operations: range(100).map((i) => ({ get: { dn: `CN=${firstOf(tag) + i},o=t` } })) });
  const responses = await stream.end().toArray();
  expect(responses.map(({ results }) => results.map(({ get }) => get.cached.entry.dn))).toEqual(
    range(200).map((tag) => range(100).map((i) => `cn=${firstOf(tag) + i},o=t`)),
  );
});
