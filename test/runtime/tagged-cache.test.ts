import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { expect, test } from "vitest";
import { TaggedCache } from "../../src/runtime/tagged-cache.js";
import { range } from "../support/sidecar.js";

/** A cache of this size holds three items of the usual size. */
const ROOM = 35_000;
const item = (id, tags = [], bytes = 10_000) => ({ id: `${id}`, tags, bytes, isUsed: false });
const idsOf = (items) => [...items].map(({ id }) => id).sort();

test("evicts the oldest item that has not been read", () => {
  const cache = new TaggedCache(ROOM);
  for (const id of "abc") cache.add(item(id));
  cache.get("a");
  cache.add(item("d"));
  expect(idsOf(cache.all())).toEqual(["a", "c", "d"]);
});

test("does not keep an item that would take over half of the room, nor the one that it replaces", () => {
  const cache = new TaggedCache(ROOM);
  for (const id of "ab") cache.add(item(id));
  cache.add(item("a", [], ROOM / 2));
  expect(idsOf(cache.all())).toEqual(["b"]);
});

test("deleting an item that has been replaced leaves its successor", () => {
  const cache = new TaggedCache(ROOM);
  const [old, successor] = [item("a", [1]), item("a", [1])];
  cache.add(old);
  cache.add(successor);
  cache.delete(old);
  expect([...cache.with(1)]).toEqual([successor]);
});

test("a tag finds exactly the items that have it, and the items fit the room", () => {
  const step = fc.tuple(fc.nat(9), fc.nat(5), fc.array(fc.nat(3), { maxLength: 4 }));
  fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 30 }), (steps) => {
      const cache = new TaggedCache(ROOM);
      for (const [kind, id, tags] of steps) {
        if (kind < 6) cache.add(item(id, tags));
        else if (kind < 8) cache.get(`${id}`);
        else if (kind < 9) cache.delete(cache.get(`${id}`));
        else cache.clear();
        if (kind < 6) expect(idsOf(cache.all())).toContain(`${id}`);
        expect(cache.size).toBeLessThanOrEqual(3);
        for (const tag of range(4)) {
          const expected = idsOf([...cache.all()].filter((each) => each.tags.includes(tag)));
          expect([idsOf(cache.with(tag)), cache.countWith(tag)]).toEqual([expected, expected.length]);
        }
      }
    }),
  );
});

test("lets go of deleted items when it has been full once and never is again", async () => {
  setFlagsFromString("--expose-gc");
  const cache = new TaggedCache(ROOM);
  for (const id of "abcd") cache.add(item(id));
  for (const id of "bcd") cache.delete(cache.get(id));
  const references = range(20_000).map((i) => {
    const each = item(i);
    cache.add(each);
    cache.delete(cache.get(`${i - 2}`));
    return new WeakRef(each);
  });
  await new Promise(setImmediate);
  runInNewContext("gc")();
  expect(references.filter((each) => each.deref()).length).toBeLessThan(100);
  expect(cache.size).toBe(2);
});
