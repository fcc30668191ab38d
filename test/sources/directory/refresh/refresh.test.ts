import { describe, expect, test } from "vitest";
import { Freshness } from "../../../../src/sources/directory/freshness.js";
import { ModelDirectory, openUpstream } from "../../../support/directory.js";
import { ManualClock } from "../../../support/manual-time.js";
import { range } from "../../../support/sidecar.js";

const MAX_AGE_MS = 100_000;

async function open(mode, count = 2, more = {}) {
  const directory = new ModelDirectory();
  for (const i of range(count)) directory.set(`uid=${i},o=t`, { uid: `${i}`, description: "old" });
  const sidecar = await openUpstream(directory, { mode, maxAgeMs: MAX_AGE_MS, ttlMs: 3_600_000, ...more });
  const heard = [];
  sidecar.cache.listeners.push(({ type, dn }) => heard.push(`${type} ${dn.text}`));
  return { directory, heard, ...sidecar };
}

describe.each(["on_demand", "mirror"])("%s, with a live feed that reports nothing", (mode) => {
  test("a change, a deletion and an addition all show within max_age", async () => {
    const { directory, read, search, pass } = await open(mode);
    const ask = async () => [...(await Promise.all(range(3).map((i) => read(`uid=${i},o=t`)))), (await search("")).dns];
    await ask();
    directory.set("uid=0,o=t", { description: "new" });
    directory.delete("uid=1,o=t");
    directory.set("uid=2,o=t", { description: "new" });
    await pass(MAX_AGE_MS + 1);
    expect(await ask()).toEqual(["new", "absent", "new", ["uid=0,o=t", "uid=2,o=t"]]);
  });

  test("an entry and a search that are in use never wait, and cost one request each per round", async () => {
    const { directory, reads, search, pass } = await open(mode);
    const dn = { key: "uid=0,o=t", text: "uid=0,o=t" };
    await Promise.all([reads.getByDn(dn, false), search("(uid~=1)")]);
    const before = directory.requests;
    for (const _ of range(60)) {
      await pass(MAX_AGE_MS / 20);
      const release = directory.hold();
      expect(reads.getByDn(dn, false)).toHaveProperty("encoded");
      expect((await search("(uid~=1)")).dns).toEqual(["uid=1,o=t"]);
      release();
    }
    // Three times max_age, with a refresh at 50 to 80% of it and up to two steps of this loop later.
    expect((directory.requests - before) / 2).toBeGreaterThanOrEqual(3);
    expect((directory.requests - before) / 2).toBeLessThanOrEqual(6);
  });

  test("a difference is a change, is counted, and is logged once without its values", async () => {
    const { directory, read, pass, heard, logs, upstream } = await open(mode);
    const ask = () => Promise.all(range(2).map((i) => read(`uid=${i},o=t`)));
    await ask();
    directory.set("uid=0,o=t", { uid: "0", description: "new" });
    directory.delete("uid=1,o=t");
    await pass(0.81 * MAX_AGE_MS);
    await ask();
    for (const _ of range(3)) await pass(1500);
    expect([heard.sort(), upstream.missed.count]).toEqual([["put uid=0,o=t", "removed uid=1,o=t"], 2]);
    expect(logs.filter((line) => line.includes("did not report"))).toHaveLength(1);
    expect(await ask()).toEqual(["new", "absent"]);
  });

  test("neither another order of values nor a change that the feed reports a moment later is counted", async () => {
    const { directory, read, pass, changed, heard, upstream } = await open(mode, 0);
    directory.set("uid=0,o=t", { uid: "0", description: ["a", "b"] });
    directory.set("uid=1,o=t", { description: "old" });
    for (const i of range(2)) await changed(`uid=${i},o=t`);
    const ask = () => Promise.all(range(2).map((i) => read(`uid=${i},o=t`)));
    await ask();
    await pass(0.45 * MAX_AGE_MS);
    directory.set("uid=0,o=t", { description: ["b", "a"], uid: "0" });
    directory.set("uid=1,o=t", { description: "new" });
    heard.length = 0;
    while (heard.length === 0) await ask().then(() => pass(500));
    await changed("uid=1,o=t");
    await pass(5000);
    expect([heard, upstream.missed.count]).toEqual([["put uid=1,o=t", "put uid=1,o=t"], 0]);
  });

  test("past max_age, an outage is bridged for stale_if_error and no longer, by any call", async () => {
    const { directory, read, reads, pass } = await open(mode, 1, { staleIfErrorMs: 50_000 });
    const dn = { key: "uid=0,o=t", text: "uid=0,o=t" };
    await read(dn.text);
    directory.isDown = true;
    await pass(MAX_AGE_MS + 1);
    expect([await read(dn.text), reads.contains(dn)]).toEqual(["old stale", true]);
    await pass(50_000);
    await expect(read(dn.text)).rejects.toThrow("down");
    expect([reads.contains(dn), reads.getByDn(dn, true).encoded]).toEqual([false, undefined]);
  });
});

test("a search's result is refreshed too, when no cached entry shows the change", async () => {
  const { directory, search, pass, upstream } = await open("on_demand");
  await search("(description=old)");
  directory.set("uid=1,o=t", { description: "new" });
  await pass(0.81 * MAX_AGE_MS);
  await search("(description=old)");
  for (const _ of range(3)) await pass(1500);
  expect([(await search("(description=old)")).dns, upstream.missed.count]).toEqual([["uid=0,o=t"], 1]);
});

test("refreshes go out at 200 a second, and entries that nobody reads get none", async () => {
  const { directory, read, search, pass } = await open("on_demand", 500);
  await search("");
  await pass(0.81 * MAX_AGE_MS);
  for (const i of range(300)) await read(`uid=${i},o=t`);
  const counts = [];
  for (const _ of range(2)) {
    for (const _ of range(10)) await pass(100);
    counts.push(directory.requests - 1);
  }
  expect(counts).toEqual([200, 300]);
});

test("refreshes spread evenly from half of max_age to four fifths", () => {
  const clock = new ManualClock(0);
  const freshness = new Freshness({ maxAgeMs: 1000 }, clock);
  const dueShares = [500, 100, 100, 100].map((stepMs) => {
    clock.advance(stepMs);
    return Math.round(range(3000).filter((ordinal) => freshness.isRefreshDue(0, ordinal)).length / 1000);
  });
  expect(dueShares).toEqual([0, 1, 2, 3]);
});
