import { expect, test } from "vitest";
import { Locks } from "../../src/cache/locks/locks.js";
import { Locking } from "../../src/service/locking.js";
import { Staleness } from "../../src/service/staleness.js";
import { descriptionOf, dnOf, keyOf, openCache, putOf, refOf } from "../support/cache.js";

async function setUp() {
  const { cache, clock } = await openCache();
  const locks = new Locks(clock);
  const locking = new Locking({ cache, locks }, new Staleness({ cache }));
  return {
    cache,
    locks,
    read: (key) =>
      locking.lock(
        { name: typeof key === "string" ? { key, text: key } : key, isExclusive: true },
        new AbortController(),
      ),
  };
}

test("a locked read gives the entry as it is once the lock is held, and a miss keeps no lock", async () => {
  const { cache, locks, read } = await setUp();
  cache.put(putOf("o=t", "old"));
  const first = await read(keyOf("o=t"));
  const [second, third] = [read(keyOf("o=t")), read(keyOf("o=t"))];
  cache.put(putOf("o=t", "new"));
  locks.release(first.token);
  expect([descriptionOf(first), descriptionOf(await second)]).toEqual(["old", "new"]);
  cache.remove(dnOf("o=t"));
  locks.release((await second).token);
  expect([await third, locks.heldCount, cache.counts.hits, cache.counts.misses]).toEqual([undefined, 0, 2, 1]);
});

test("a lock by ID follows an entry that was renamed during the wait", async () => {
  const { cache, locks, read } = await setUp();
  cache.put(putOf("o=old", "x", { ref: refOf(1) }));
  const first = await read(refOf(1));
  const second = read(refOf(1));
  cache.put(putOf("o=t", "renamed", { ref: refOf(1) }));
  locks.release(first.token);
  expect(descriptionOf(await second)).toBe("renamed");
  void locks.acquire({ key: keyOf("o=t"), isExclusive: false, leaseMs: 1000 }, new AbortController().signal);
  expect([locks.waitingCount, locks.heldCount]).toEqual([1, 1]);
});
