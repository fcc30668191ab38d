import { expect, test } from "vitest";
import { Locks } from "../../../src/cache/locks/locks.js";
import { keyOf, openCache } from "../../support/cache.js";
import { range } from "../../support/sidecar.js";

async function setUp() {
  const { clock } = await openCache();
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
  return { clock, locks, ask, holders, release, refused };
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
