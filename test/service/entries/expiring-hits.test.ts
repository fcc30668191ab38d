// A hit is a view of the cache's own memory, and when an entry leaves, another one moves into its place.
import { expect, test, vi } from "vitest";
import { Locks } from "../../../src/cache/locks/locks.js";
import { EVERY_ENTRY } from "../../../src/ldap/filter/filter-parser.js";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { UNMETERED } from "../../../src/runtime/memory/meter.js";
import { Reads } from "../../../src/service/entries/reads.js";
import { Locking } from "../../../src/service/locking.js";
import { Search } from "../../../src/service/search.js";
import { Staleness } from "../../../src/service/staleness.js";
import { descriptionOf, dnOf, openCache, putOf, refOf } from "../../support/cache.js";
import { ModelDirectory, openUpstream } from "../../support/directory.js";
import { range } from "../../support/sidecar.js";

const [ADA, BOB] = ["uid=ada,o=t", "uid=bob,o=t"];
/** Ada's entry expires at each of this many readings of the clock in turn, which is more than a read makes. */
const READINGS = 20;

/** The clock moves on by `ms` after this many readings. No timer runs. */
function jumpAfter(clock, readings: number, ms: number) {
  const start = clock.now();
  let count = 0;
  vi.spyOn(clock, "now").mockImplementation(() => (count++ < readings ? start : start + ms));
}

test.each([
  ["DN", dnOf(ADA)],
  ["ID", refOf(1)],
])("an entry that expires during a tracked get by %s is not answered with another", async (_, name) => {
  const seen = new Set();
  for (const readings of range(READINGS)) {
    const core = await openCache();
    core.cache.put(putOf(ADA, "ada", { ref: refOf(1), ttlMs: 1000 }));
    core.cache.put(putOf(BOB, "bob"));
    jumpAfter(core.clock, readings, 1000);
    const found = new Reads(core, new Staleness(core)).getTracked({ name, attributes: [], cacheOnly: false });
    seen.add(found.encoded ? descriptionOf(found) : "miss");
  }
  expect([...seen]).toEqual(["miss", "ada"]);
});

/** Ada's copy is overdue, and leaves the cache in 1000 ms. Bob's is younger. */
async function inOutage() {
  const directory = new ModelDirectory();
  directory.set(ADA, { description: "ada" });
  directory.set(BOB, { description: "bob" });
  const opened = await openUpstream(directory, { feed: false, ttlMs: 1000, staleIfErrorMs: 2000 });
  await opened.read(ADA);
  await opened.pass(2000);
  await opened.read(BOB);
  directory.isDown = true;
  return { ...opened, schema };
}

const marked = (description, { stale }) => (stale ? `${description} stale` : description);

async function lock(core) {
  const locking = new Locking({ ...core, locks: new Locks(core.clock) }, new Staleness(core));
  const locked = await locking.lock({ name: dnOf(ADA), isExclusive: true }, new AbortController());
  return locked && marked(descriptionOf(locked), locked);
}

async function searchCache(core) {
  const request = { base: dnOf(ADA), scope: "base", filter: EVERY_ENTRY, attributes: [], cacheOnly: true };
  let found: string | undefined;
  function* send(encoded) {
    found = descriptionOf({ encoded });
    yield;
  }
  const search = new Search(core, new Staleness(core));
  const result = await core.scheduler.run(search.run(request, { meter: UNMETERED }, send));
  return found && marked(found, result);
}

test.each([
  ["a get that falls back on it", ({ read }) => read(ADA).catch(() => undefined), "ada stale"],
  ["a locked read", lock, "ada stale"],
  ["a search of the cache", searchCache, "ada stale"],
])("a directory's entry that expires during %s is neither unmarked nor another entry", async (_, read, expected) => {
  const seen = new Set();
  for (const readings of range(READINGS)) {
    const core = await inOutage();
    jumpAfter(core.clock, readings, 1000);
    seen.add(await read(core));
  }
  expect([...seen]).toEqual([undefined, expected]);
});
