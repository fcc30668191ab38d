import { expect, test } from "vitest";
import { Locks } from "../../../src/cache/locks/locks.js";
import { readLocked } from "../../../src/service/locking.js";
import { descriptionOf, dnOf, keyOf, openCache, putOf, refOf } from "../../support/cache.js";
import { range } from "../../support/sidecar.js";

async function setUp() {
  const { cache, clock } = await openCache();
  const locks = new Locks(clock);
  const granted = new Map<string, string>();
  const refused = new Map<string, string>();
  /** A name that starts with "w" asks for a write lock. */
  function ask(name: string, { signal = new AbortController().signal, leaseMs = 30_000 } = {}) {
    Promise.resolve(locks.acquire({ key: keyOf("o=t"), isExclusive: name.startsWith("w"), leaseMs }, signal)).then(
      (token) => granted.set(name, token),
      (error) => refused.set(name, error.code ?? error),
    );
  }
  const holders = () => new Promise(setImmediate).then(() => [...granted.keys()].join());
  const release = (name: string) => locks.release(granted.get(name)) && granted.delete(name);
  const read = (key) =>
    readLocked(cache, locks, { key, isExclusive: true, leaseMs: 30_000 }, new AbortController().signal);
  return { cache, clock, locks, ask, holders, release, refused, read };
}

test("readers share, and nobody overtakes a waiting writer", async () => {
  const { ask, holders, release } = await setUp();
  for (const name of ["r1", "r2", "w1", "r3", "r4", "w2"]) ask(name);
  const seen = [await holders()];
  for (const name of ["r1", "r2", "w1", "r3", "r4"]) {
    release(name);
    seen.push(await holders());
  }
  expect(seen).toEqual(["r1,r2", "r2", "w1", "r3,r4", "r4", "w2"]);
});

test("a writer that gives up or times out lets the readers behind it in", async () => {
  const { ask, holders, refused, clock, locks } = await setUp();
  const caller = new AbortController();
  ask("r1");
  ask("w1", { signal: caller.signal });
  ask("r2");
  ask("w2");
  clock.advance(1000);
  ask("r3");
  caller.abort("gone");
  expect(await holders()).toBe("r1,r2");
  clock.advance(2000);
  expect([await holders(), Object.fromEntries(refused), locks.waitingCount]).toEqual([
    "r1,r2,r3",
    { w1: "gone", w2: "aborted" },
    0,
  ]);
});

test("a lease ends by itself, and its token then releases nobody else's lock", async () => {
  const { ask, holders, release, clock, locks } = await setUp();
  ask("w1", { leaseMs: 100 });
  ask("w2");
  clock.advance(100);
  expect([await holders(), release("w1"), locks.heldCount]).toEqual(["w1,w2", false, 1]);
});

test("long DNs that differ only at their end have locks of their own", async () => {
  const { locks } = await setUp();
  const acquire = (end) =>
    locks.acquire(
      { key: keyOf(`cn=${"x".repeat(999)}${end}`), isExclusive: true, leaseMs: 1 },
      new AbortController().signal,
    );
  expect(["a", "b", "a"].map((end) => typeof acquire(end))).toEqual(["string", "string", "object"]);
});

test("waiters are limited", async () => {
  const { ask } = await setUp();
  for (const i of range(2001)) ask(`w${i}`);
  expect(() => ask("w")).toThrow(/limit is 2000/);
});

test("a locked read gives the entry as it is once the lock is held, and a miss keeps no lock", async () => {
  const { cache, locks, read } = await setUp();
  cache.put(putOf("o=t", "old"));
  const first = await read(keyOf("o=t"));
  const [second, third] = [read(keyOf("o=t")), read(keyOf("o=t"))];
  cache.put(putOf("o=t", "new"));
  locks.release(first.token);
  expect([descriptionOf(first.held), descriptionOf((await second).held)]).toEqual(["old", "new"]);
  cache.remove(dnOf("o=t"));
  locks.release((await second).token);
  expect([await third, locks.heldCount, cache.counts.hits, cache.counts.misses]).toEqual([undefined, 0, 2, 1]);
});

test("a lock by ID follows an entry that was renamed during the wait", async () => {
  const { cache, locks, read, ask, holders } = await setUp();
  cache.put(putOf("o=old", "x", { ref: refOf(1) }));
  const first = await read(refOf(1));
  const second = read(refOf(1));
  cache.put(putOf("o=t", "renamed", { ref: refOf(1) }));
  locks.release(first.token);
  expect(descriptionOf((await second).held)).toBe("renamed");
  ask("r");
  expect([await holders(), locks.heldCount]).toEqual(["", 1]);
});
