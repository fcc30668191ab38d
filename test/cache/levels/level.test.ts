import { describe, expect, test } from "vitest";
import { statsOf } from "../../../src/cache/stats.js";
import { checkInvariants, descriptionOf, dnOf, keyOf, openCache, putOf, refOf } from "../../support/cache.js";
import { range } from "../../support/sidecar.js";

const types = [{ type: "memory" }, { type: "soft" }, { type: "disk" }, { type: "disk", persistent: true }];
const kinds = types.flatMap((type) => ["fifo", "lru", "s3_fifo"].map((policy) => ({ ...type, policy })));

describe.each(kinds)("a $type level with policy $policy, persistent: $persistent", (kind) => {
  test("returns the last version under any spelling, and counts hits and misses", async () => {
    const { cache, read } = await openCache([kind]);
    cache.put(putOf("cn=a,o=t", "old"));
    cache.put(putOf("CN=A, O=T", "new"));
    expect([read("cn=A,o=t"), read("o=t"), cache.has(keyOf("cn=a,o=t"))]).toEqual(["new", undefined, true]);
    expect(statsOf(cache)).toMatchObject({ hits: 1, misses: 1, entryCount: 1, levels: [{ hits: 1, tries: 2 }] });
  });

  test("stays within max_entries, and never evicts the entry just put", async () => {
    const { cache, read } = await openCache([{ ...kind, maxEntries: 3 }]);
    for (const i of range(20)) {
      cache.put(putOf(`cn=${i},ou=${i},o=t`, `${i}`));
      expect(read(`cn=${i},ou=${i},o=t`)).toBe(`${i}`);
      checkInvariants(cache);
    }
    expect(statsOf(cache).levels[0]).toMatchObject({ entryCount: 3, evictions: 17 });
  });

  test("stays within max_size when its oldest entry grows", async () => {
    const { cache, read } = await openCache([{ ...kind, maxSize: "10kB" }]);
    for (const i of range(8)) cache.put(putOf(`cn=${i},o=t`, "x".repeat(1000)));
    expect(cache.put(putOf("cn=0,o=t", "y".repeat(8000))).outcome).toBe("stored");
    expect([read("cn=0,o=t")?.length, cache.entryCount]).toEqual([8000, 2]);
    checkInvariants(cache);
  });

  test("drops the old version when the new one is too large, and evicts nothing for it", async () => {
    const { cache, read } = await openCache([{ ...kind, maxSize: "10kB" }]);
    cache.put(putOf("o=t"));
    cache.put(putOf("o=u"));
    expect(cache.put(putOf("o=t", "y".repeat(20_000))).outcome).toBe("no_room");
    expect([read("o=t"), read("o=u")]).toEqual([undefined, "x"]);
  });

  test("drops the old version, by DN and by ID, when its filters refuse the new one", async () => {
    const { cache } = await openCache([{ ...kind, excludeFilters: ["(description=secret)"] }]);
    cache.put(putOf("o=t"));
    cache.put(putOf("o=u", "x", { ref: refOf(1) }));
    expect(cache.put(putOf("o=t", "secret", { ref: refOf(1) })).outcome).toBe("filtered");
    expect(cache.entryCount).toBe(0);
  });

  test("forgets the old ID of a DN, and the old DN of an ID", async () => {
    const { cache, read } = await openCache([kind]);
    cache.put(putOf("cn=a,o=t", "1", { ref: refOf(0) }));
    cache.put(putOf("cn=a,o=t", "2", { ref: refOf(1) }));
    expect(cache.get(refOf(0))).toBeUndefined();
    cache.put(putOf("cn=b,o=t", "3", { ref: refOf(1) }));
    expect([read("cn=a,o=t"), descriptionOf(cache.get(refOf(1)))]).toEqual([undefined, "3"]);
  });

  test("keeps no child under its old DN after a moved subtree is cleared", async () => {
    const { cache } = await openCache([kind]);
    cache.put(putOf("cn=a,ou=old,o=t", "x", { ref: refOf(1) }));
    expect(await cache.clear({ base: dnOf("ou=old,o=t") })).toBe(1);
    expect([cache.get(refOf(1)), cache.index.tree.nodeCount]).toEqual([undefined, 1]);
  });

  test("frees expired entries that nobody reads, by its own ttl or the put's", async () => {
    const { cache, clock } = await openCache([{ ...kind, ttl: "10s" }]);
    cache.put(putOf("o=usual"));
    cache.put(putOf("o=short", "x", { ttlMs: 1000 }));
    cache.put(putOf("o=long", "x", { ttlMs: 60_000 }));
    const counts: number[] = [];
    for (const ms of [999, 1, 9000, 50_000]) {
      clock.advance(ms);
      await new Promise(setImmediate);
      counts.push(cache.entryCount);
    }
    expect(counts).toEqual([3, 2, 1, 0]);
    expect(statsOf(cache).levels[0]?.expirations).toBe(3);
  });

  test("serves nothing past its expiry, even before the sweep", async () => {
    const { cache, clock, read } = await openCache([kind]);
    cache.put(putOf("o=t", "x", { ttlMs: 1 }));
    clock.advance(1);
    expect([cache.entryCount, read("o=t")]).toEqual([1, undefined]);
  });

  test("gets no traffic while disabled", async () => {
    const { cache, read } = await openCache([{ ...kind, disabled: true }, { name: "other" }]);
    expect([cache.put(putOf("o=t")).level, read("o=u")]).toEqual(["other", undefined]);
    expect(statsOf(cache).levels[0]).toMatchObject({ entryCount: 0, tries: 0 });
  });
});

test("s3_fifo keeps entries that are read again through a scan that pushes them out of lru", async () => {
  const survivors = async (policy: string) => {
    const { cache, read } = await openCache([{ policy, maxEntries: 100 }]);
    for (const i of range(50)) cache.put(putOf(`cn=${i},o=hot`));
    for (const i of range(50)) read(`cn=${i},o=hot`);
    for (const i of range(1000)) cache.put(putOf(`cn=${i},o=scan`));
    return range(50).filter((i) => read(`cn=${i},o=hot`)).length;
  };
  expect([await survivors("s3_fifo"), await survivors("lru")]).toEqual([50, 0]);
});
