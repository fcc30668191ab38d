import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../src/client/index.js";
import { NearCache } from "../../src/client/near-cache.js";
import { configOf } from "../support/cache.js";
import { clientAt, description, startRelay } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { entry, eventually, range, startSidecar, status, tempFile } from "../support/sidecar.js";

const [DN, OTHER] = ["cn=1,ou=a,o=t", "cn=2,ou=b,o=t"];
const REF = { backendId: "b", entryId: 1 };
const version = (text, dn = DN) => entry(dn, { description: text, cn: "x" });
/** Longer than any test, so that silence cannot explain why an answer was dropped. */
const PATIENT = { maxEntries: 100, maxSilenceMs: 600_000 };

async function start({ nearCache = PATIENT, ...options } = {}) {
  const sidecar = await startSidecar(options);
  const relay = await startRelay(sidecar.address);
  const [near, other] = [clientAt(relay.address, { nearCache }), clientAt(sidecar.address)];
  await other.putEntry(version("old"), { ref: REF });
  await other.putEntry(version("old", OTHER));
  for (const dn of [DN, OTHER]) await near.getEntry(dn);
  const read = async (name = DN) => description(await near.getEntry(name));
  return { sidecar, relay, near, other, read };
}

const CHANGES = [
  ["a put under another spelling", (client) => client.putEntry(version("new", "CN=1, OU=A, O=T")), "new"],
  ["a removal", (client) => client.removeEntry(DN), undefined],
  ["a put that takes its ID", (client) => client.putEntry(version("new", "cn=3,o=t"), { ref: REF }), undefined],
  ["a clear of its subtree", (client) => client.clearSubtree("ou=a,o=t"), undefined],
  ["a clear of its backend", (client) => client.clearBackend("b"), undefined],
  ["a clear of everything", (client) => client.clear(), undefined],
  ["a removal in a batch", (client) => client.batch([{ kind: { $case: "remove", value: { dn: DN } } }]), undefined],
  ["new levels", (client) => client.admin.applyConfig(configOf([{ name: "n", type: "null" }])), undefined],
];

test("a repeated get does not reach the sidecar, by DN, by ID or with attributes", async () => {
  const { near, other } = await start();
  const reads = () => Promise.all([near.getEntry(DN), near.getEntry(REF), near.getEntry(DN, { attributes: ["cn"] })]);
  const first = await reads();
  const { hits } = await other.admin.getStats();
  expect(await reads()).toEqual(first);
  expect(first.map((cached) => cached.entry.attributes.length)).toEqual([2, 2, 1]);
  expect((await other.admin.getStats()).hits).toBe(hits);
  expect(near.nearCacheStats).toEqual({ entries: 4, hits: 4, misses: 4 });
  expect(other.nearCacheStats).toBeUndefined();
});

test.each(CHANGES)("%s shows at once to the client that made it", async (_, change, expected) => {
  const { near, read } = await start();
  await change(near);
  expect(await read()).toBe(expected);
});

test.each(CHANGES)("%s by another client is pushed", async (_, change, expected) => {
  const { near, other, read } = await start();
  await change(other);
  await eventually(() => expect(near.nearCacheStats.entries).toBeLessThan(2));
  expect(await read()).toBe(expected);
});

test.each(CHANGES.slice(0, 4))("%s leaves the other answers alone", async (_, change) => {
  const { near, other } = await start();
  await change(other);
  // Every invalidation that is due comes before this answer.
  await near.containsEntry(DN);
  expect(near.nearCacheStats.entries).toBe(1);
});

test("a change to the entry with the empty DN drops its answer too", async () => {
  const { near, read } = await start();
  for (const text of ["old", "new"]) {
    await near.putEntry(version(text, ""));
    expect([await read(""), near.nearCacheStats.entries]).toEqual([text, 3]);
  }
  await near.removeEntry("");
  expect(await read("")).toBeUndefined();
});

test("a read sees a put that is not yet answered", async () => {
  const { near, read } = await start();
  const [, seen] = await Promise.all([near.putEntry(version("new")), read()]);
  expect(seen).toBe("new");
});

test("an entry that was evicted and filled again, which is no change, is not served in its old version", async () => {
  const { near, other, read } = await start({ levels: [{ name: "m", max_entries: 2, policy: "fifo" }] });
  await other.putEntry(version("x", "cn=3,o=t"));
  await other.getOrLoad(DN, () => version("new"));
  await near.containsEntry(DN);
  expect(await read()).toBe("new");
});

test("an answer ends with its entry's ttl, even if the sidecar cannot say so", async () => {
  const { near, other, relay, read } = await start();
  await other.putEntry(version("brief"), { ttlMs: 1000 });
  await near.containsEntry(DN);
  await read();
  relay.isMute = true;
  await sleep(1000);
  await expect(near.getEntry(DN, { timeoutMs: 50 })).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
  expect(await read(OTHER)).toBe("old");
});

test("a broken stream drops everything, and the next one is tracked too", async () => {
  const { sidecar, near, other, relay, read } = await start();
  relay.isMute = true;
  await other.putEntry(version("new"));
  await sleep(50);
  relay.cut();
  await eventually(() => expect(near.nearCacheStats.entries).toBe(0));
  expect([await read(), near.nearCacheStats.entries]).toEqual(["new", 1]);
  await eventually(async () => expect((await scrape(sidecar)).ditcache_near_caches).toBe(1));
  near.close();
  await expect(read()).rejects.toMatchObject({ code: status.CANCELLED });
  await eventually(async () => expect((await scrape(sidecar)).ditcache_near_caches).toBe(0));
});

test("pings keep the answers of an idle client, and silence drops them", async () => {
  const { near, relay } = await start({ nearCache: { maxEntries: 9, maxSilenceMs: 2000 } });
  await sleep(2500);
  expect(near.nearCacheStats.entries).toBe(2);
  relay.isMute = true;
  await sleep(2000);
  await expect(near.getEntry(DN, { timeoutMs: 50 })).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
});

test("a caller that never lets the event loop turn still sees a change", async () => {
  const { other, read } = await start();
  void other.removeEntry(DN);
  const giveUpAt = performance.now() + 20_000;
  let seen = "old";
  while (seen === "old" && performance.now() < giveUpAt) seen = await read();
  expect(seen).toBeUndefined();
});

test("a revoked token ends the answers that it got", async () => {
  const tokenFile = tempFile("token", "first");
  const sidecar = await startSidecar({ config: { auth: { token_file: tokenFile } } });
  const near = clientAt(sidecar.address, { nearCache: PATIENT, token: "first" });
  await near.putEntry(version("old"));
  await near.getEntry(DN);
  expect(near.nearCacheStats.entries).toBe(1);
  writeFileSync(tokenFile, "second");
  await eventually(() => expect(near.getEntry(DN)).rejects.toMatchObject({ code: status.UNAUTHENTICATED }));
});

test("a caller that alters an answer does not alter the next", async () => {
  const { near, other } = await start();
  const attributes = [
    { name: "cn", values: ["a"] },
    { name: "jpegPhoto", binaryValues: [Buffer.of(1)] },
  ];
  await near.putEntry({ dn: DN, attributes }, { ref: REF });
  const expected = await other.lookUp(DN);
  for (const _ of range(3)) {
    const response = await near.lookUp(DN);
    expect(response).toEqual(expected);
    const { cached } = response;
    cached.entry.attributes[0].values.push("b");
    cached.entry.attributes[1].binaryValues[0][0] = 2;
    cached.entry.attributes[1].name = "other";
    cached.entry.attributes.pop();
    cached.ref.backendId = "other";
    cached.entry.dn = cached.level = response.fillToken = "other";
  }
  expect(near.nearCacheStats.hits).toBe(2);
});

test("callers that share a load each get their own copy of the entry", async () => {
  const { near } = await start();
  const attributes = () => [
    { name: "cn", values: ["a"] },
    { name: "jpegPhoto", binaryValues: [Buffer.of(1)] },
  ];
  const loaded = { entry: { dn: "cn=3,o=t", attributes: attributes() }, ref: { backendId: "b", entryId: 3n } };
  const load = vi.fn(() => loaded);
  const [first, second] = await Promise.all(range(2).map(() => near.getOrLoad("cn=3,o=t", load)));
  expect(load).toHaveBeenCalledOnce();
  first.entry.attributes[0].values.push("b");
  first.entry.attributes[1].binaryValues[0][0] = 2;
  first.ref.backendId = first.level = "other";
  expect(second).toMatchObject({ entry: { attributes: attributes() }, ref: { backendId: "b" }, level: "default" });
  expect(loaded.entry.attributes).toEqual(attributes());
});

test("it stays within maxEntries and maxBytes, and heeds an aborted signal", async () => {
  const { sidecar, other, near } = await start();
  await expect(near.getEntry(DN, { signal: AbortSignal.abort(new Error("gone")) })).rejects.toThrow("gone");
  const dns = range(20).map((i) => `cn=${i},o=big`);
  for (const dn of dns) await other.putEntry(version("x".repeat(10_000), dn));
  for (const [nearCache, expected] of [
    [{ ...PATIENT, maxEntries: 5 }, 5],
    [{ ...PATIENT, maxBytes: 35_000 }, 3],
  ]) {
    const client = clientAt(sidecar.address, { nearCache });
    for (const dn of dns) await client.getEntry(dn);
    expect(client.nearCacheStats.entries).toBe(expected);
  }
});

test.each([
  [{}, "maxEntries"],
  [{ maxEntries: 0 }, "maxEntries"],
  [{ maxEntries: Infinity }, "maxEntries"],
  [{ maxEntries: 1, maxBytes: "1" }, "maxBytes"],
  [{ maxEntries: 1, maxSilenceMs: 99 }, "maxSilenceMs"],
])("the options %j are refused", (nearCache, name) => {
  expect(() => connect("127.0.0.1:1", { nearCache })).toThrow(`nearCache.${name} must be a whole number of at least`);
});

describe("in a chosen order of events", () => {
  const OPERATION = Buffer.from("get");
  const RESULT = {
    kind: { $case: "get", value: { cached: { entry: { dn: DN, attributes: [] } } } },
    tracking: { keys: [1, 2] },
  };
  const news = (given) => ({ keys: [], all: false, incomplete: false, ...given });

  function open() {
    const time = { now: 0 };
    const near = new NearCache(
      { maxEntries: 9, maxSilenceMs: 1000 },
      () => {},
      () => time.now,
    );
    onTestFinished(() => near.disconnect());
    function answer(mark, result = RESULT) {
      near.confirm(mark);
      near.offer(OPERATION, result, mark);
    }
    return { near, time, answer, isKept: () => near.get(OPERATION) !== undefined };
  }

  test.each([
    ["one of its keys", [news({ keys: [2] })], false],
    ["everything", [news({ all: true })], false],
    ["its key, and then more than it remembers", [news({ keys: [2, ...range(20_000).slice(3)] }), news({})], false],
    ["an unknown number of keys", [news({ incomplete: true })], false],
    ["another key", [news({ keys: [3] })], true],
  ])("an answer that was on its way during an invalidation of %s", (_, invalidations, expected) => {
    const { near, answer, isKept } = open();
    const mark = near.mark();
    for (const invalidation of invalidations) near.invalidate(invalidation);
    answer(mark);
    expect(isKept()).toBe(expected);
  });

  test("the end of the stream leaves no timer to keep a closed client in memory", () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { near, answer } = open();
    answer(near.mark());
    expect(vi.getTimerCount()).toBe(1);
    near.disconnect();
    expect(vi.getTimerCount()).toBe(0);
  });

  test("an answer from a sidecar that tracks nothing is not kept", () => {
    const { near, answer, isKept } = open();
    answer(near.mark(), { kind: RESULT.kind });
    expect(isKept()).toBe(false);
  });

  test("silence counts from when the last answered request was sent, not from when its answer came", () => {
    const { near, time, answer, isKept } = open();
    const mark = near.mark();
    time.now = 900;
    answer(mark);
    expect(isKept()).toBe(true);
    time.now = 1001;
    expect(isKept()).toBe(false);
  });

  test("a response proves nothing while the sidecar has not told all", () => {
    const { near, time, answer, isKept } = open();
    answer(near.mark());
    near.invalidate(news({ incomplete: true }));
    time.now = 900;
    near.confirm(near.mark());
    time.now = 1001;
    expect(isKept()).toBe(false);
  });
});
