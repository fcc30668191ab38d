// The fast path for a DN that is spelled as its entry spells it must never answer otherwise than the plain one.
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { SliceScheduler } from "../../../src/runtime/async/slice-scheduler.js";
import { descriptionOf, dnOf, keyOf, openCache, putOf, refOf } from "../../support/cache.js";
import { ModelDirectory, openUpstream } from "../../support/directory.js";
import { scaled } from "../../support/seed.js";

function fastGet(reader, text: string, hint = undefined) {
  const bytes = Buffer.from(`..${text}..`);
  const bounds = [2, bytes.length - 2];
  return reader.getAsSpelled(hint ?? reader.hintsFor(bytes, bounds)[0], bytes, ...bounds);
}

test("whatever the hint, and while clears are under way, a hit is the entry that the key leads to", async () => {
  const DNS = ["", "o=t", "O=T", "cn=a,o=t", "CN=A,o=t", "cn=a, o=t", "cn=é,o=t", "cn=ab,o=t"];
  const dns = fc.constantFrom(...DNS, "krbPrincipalName=a,o=t", "krbPrincipalName=A,o=t");
  const step = fc.tuple(fc.constantFrom("put", "put", "put", "remove", "subtree", "backend", "wait"), dns, fc.nat(3));
  let hits = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(step, dns), { minLength: 20 }), fc.boolean(), async (steps, compact) => {
      const { cache, clock } = await openCache([{ compact }], { scheduler: new SliceScheduler(() => () => true) });
      for (const [i, [[kind, dn, number], asked]] of steps.entries()) {
        if (kind === "put") cache.put(putOf(dn, `${i}`, { ref: refOf(number), ttlMs: number === 0 ? 5 : undefined }));
        if (kind === "remove") cache.remove(dnOf(dn));
        if (kind === "subtree") void cache.clear({ base: dnOf(dn) });
        if (kind === "backend") void cache.clear({ backendId: "b" });
        if (kind === "wait") clock.advance(10);
        for (const hint of [undefined, 0, 1, 2, 3, 4, 5, 6, 99]) {
          const before = { ...cache.counts };
          const fast = descriptionOf(fastGet(cache, asked, hint));
          expect(cache.counts).toMatchObject({ hits: before.hits + Number(fast !== undefined), misses: before.misses });
          if (fast === undefined) continue;
          hits++;
          expect(fast).toBe(descriptionOf(cache.peek(keyOf(asked))));
        }
      }
    }),
    { numRuns: scaled(60) },
  );
  expect(hits).toBeGreaterThan(20);
});

test.each([{ mode: "on_demand" }, { mode: "mirror" }, { mode: "on_demand", levels: [{ ttl: "500s" }] }])(
  "with %j, it answers only where a plain get would at once, unmarked and with no refresh",
  async (settings) => {
    const DN = "uid=a,o=t";
    const directory = new ModelDirectory();
    directory.set(DN, { objectClass: "top", description: "x" });
    const times = { maxAgeMs: 100_000, ttlMs: 10_000, staleIfErrorMs: 1_000_000, heartbeatMs: 1000 };
    const { reads, read, pass, invalidator, upstream } = await openUpstream(directory, { ...times, ...settings });
    const offer = vi.spyOn(upstream.refreshes, "offer");
    const events = [
      () => pass(9000),
      () => pass(45_000),
      () => invalidator.heard(),
      () => read(DN).catch(() => {}),
      () => invalidator.down("a test", "down"),
      () => invalidator.down("a test", "none"),
      () => invalidator.live("sync", true),
      () => invalidator.live("sync", false),
      () => Object.assign(directory, { isDown: !directory.isDown }),
    ];
    let hits = 0;
    for (const event of fc.sample(fc.constantFrom(...events), 600)) {
      await event();
      const fast = fastGet(reads, DN);
      if (fast === undefined) continue;
      hits++;
      offer.mockClear();
      expect(reads.getByDn(dnOf(DN), false)).toEqual(fast);
      expect(offer).not.toHaveBeenCalled();
    }
    // An entry with an expiry always takes the plain path.
    expect(hits > 0).toBe(settings.levels === undefined);
  },
);
