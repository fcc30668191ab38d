import fc from "fast-check";
import { expect, test } from "vitest";
import { statsOf } from "../../../../src/cache/stats.js";
import { MAX_TEMPLATES } from "../../../../src/cache/stores/compact/templates.js";
import { encodeEntry } from "../../../../src/wire/encoded-entry.js";
import { checkInvariants, dnOf, keyOf, openCache } from "../../../support/cache.js";
import { range } from "../../../support/sidecar.js";
import { anyDn } from "../../../support/small-tree.js";

function putWith(dn: string, attributes: Record<string, string[]>) {
  const list = Object.entries(attributes).map(([name, values]) => ({ name, values, binaryValues: [] }));
  return { key: keyOf(dn), encoded: encodeEntry({ dn, attributes: list }) };
}

const OPTIONAL = range(16).map((i) => `extensionAttribute${i}`);
const userDn = (i: number) => `CN=User ${i},OU=Staff,DC=corp,DC=example,DC=com`;

/** Each bit of `optional` adds an attribute. */
const user = (i: number, optional = 0) =>
  putWith(userDn(i), {
    objectClass: ["top", "person", "organizationalPerson", "user"],
    distinguishedName: [userDn(i)],
    ...Object.fromEntries(OPTIONAL.filter((_, bit) => (optional >> bit) & 1).map((name) => [name, ["yes"]])),
    userPrincipalName: [`user${i}@corp.example.com`],
    memberOf: range(4).map((group) => `CN=Group ${(i + group) % 9},OU=Groups,DC=corp,DC=example,DC=com`),
    objectCategory: ["CN=Person,CN=Schema,CN=Configuration,DC=corp,DC=example,DC=com"],
  });

async function filled(level: object, puts: ReturnType<typeof putWith>[]) {
  const opened = await openCache([level]);
  for (const put of puts) opened.cache.put(put);
  return opened;
}

/** It makes all the reads before it looks at any. */
function expectHeld(cache, puts) {
  const reads = puts.map(({ key }) => cache.get(key).encoded);
  expect(puts.filter(({ encoded }, i) => Buffer.compare(encoded, reads[i]) !== 0)).toEqual([]);
  checkInvariants(cache);
}

async function memoryRatioOf(puts) {
  const [compact, plain] = [await filled({ compact: true }, puts), await filled({}, puts)];
  expectHeld(compact.cache, puts);
  return statsOf(compact.cache).memoryBytes / statsOf(plain.cache).memoryBytes;
}

test("reads return the bytes that were put, and no template outlives its entries", async () => {
  const text = fc.oneof(
    { arbitrary: fc.constantFrom("inetOrgPerson", "cn=staff,ou=groups,dc=example,dc=com", ""), weight: 12 },
    { arbitrary: fc.string({ unit: "grapheme" }), weight: 6 },
    fc.constantFrom(300, 5000, 16_300, 70_000).map((length) => "a long value ".padEnd(length, "0123456")),
  );
  const name = fc.constantFrom("objectClass", "OBJECTCLASS", "cn", "cn;lang-de", "member", "objectGUID");
  const attribute = fc.oneof(
    fc.record({ name, values: fc.array(text, { maxLength: 4 }), binaryValues: fc.constant([]) }),
    fc.record({ name, values: fc.constant([]), binaryValues: fc.array(fc.uint8Array(), { maxLength: 2 }) }),
  );
  const step = fc.tuple(anyDn, fc.option(fc.array(attribute, { maxLength: 5 })));
  let templateCount = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 80, size: "max" }), async (steps) => {
      const { cache } = await openCache([{ compact: true }]);
      const model = new Map();
      for (const [{ text: dn }, attributes] of steps) {
        const key = keyOf(dn);
        model.delete(key);
        if (attributes === null) cache.remove(dnOf(dn));
        else cache.put(model.set(key, { key, encoded: encodeEntry({ dn, attributes }) }).get(key));
      }
      expectHeld(cache, [...model.values()]);
      templateCount += cache.levels.all[0].store.templates.size;
      await cache.clear({ base: dnOf("") });
      checkInvariants(cache);
      expect(cache.levels.memoryBytes).toBe(cache.index.bytes);
    }),
  );
  expect(templateCount).toBeGreaterThan(30);
});

test("entries of one shape take under half the memory", async () => {
  expect(await memoryRatioOf(range(500).map((i) => user(i)))).toBeLessThan(0.45);
});

test("entries of one class share a template even if no two have the same attributes", async () => {
  expect(await memoryRatioOf(range(500).map((i) => user(i, 127 * i)))).toBeLessThan(0.55);
});

test("entries with nothing in common take what they do in a plain level, however often they are put", async () => {
  const puts = range(100).map((i) => putWith(`cn=${i}`, { objectClass: [`class${i}`], [`name${i}`]: ["x"] }));
  expect(await memoryRatioOf(puts.flatMap((put) => range(20).map(() => put)))).toBe(1);
});

test("a level has a bounded number of templates, and stores further shapes whole", async () => {
  const puts = range(4 * (MAX_TEMPLATES + 50)).map((i) =>
    putWith(`cn=${i},o=t`, { objectClass: [`class${i >> 2}`], [`name${i >> 2}`]: ["the same words in each entry"] }),
  );
  const { cache } = await filled({ compact: true }, puts);
  expect(cache.levels.all[0].store.templates.size).toBe(MAX_TEMPLATES);
  expectHeld(cache, puts);
});

test("templates count in the level's size and in the cache's memory", async () => {
  const { cache } = await filled(
    { compact: true, maxSize: "20kB" },
    range(300).map((i) => user(i)),
  );
  const [{ sizeBytes, entryCount }] = statsOf(cache).levels;
  const weights = [...cache.scan(keyOf(""), "subtree")].reduce((sum, held) => sum + (held?.sizeBytes ?? 0), 0);
  const { sharedBytes } = cache.levels.all[0].store;
  expect(sharedBytes).toBeGreaterThan(user(0).encoded.length);
  expect([sizeBytes, sizeBytes <= 20_000, entryCount > 80]).toEqual([weights + sharedBytes, true, true]);
  expect(statsOf(cache).memoryBytes).toBe(cache.index.bytes + cache.levels.memoryStore.memoryBytes + sharedBytes);
});

test("a level too small for a template refuses that put, and keeps working", async () => {
  const { cache } = await openCache([{ compact: true, maxSize: "800" }]);
  const outcomes = range(5).map((i) => cache.put(user(i)).outcome);
  expect(outcomes).toEqual(["stored", "stored", "stored", "no_room", "stored"]);
  expectHeld(cache, [user(4)]);
});

test("compact can be switched on and off while the level holds entries", async () => {
  const puts = range(300).map((i) => user(i));
  const { cache, swap } = await filled({}, puts);
  const plainBytes = cache.levels.memoryBytes;
  for (const compact of [true, true, false]) {
    expect(await swap([{ compact }])).toEqual({ keptCount: 300, droppedCount: 0 });
    expectHeld(cache, puts);
    if (compact) expect(cache.levels.memoryBytes).toBeLessThan(plainBytes / 2);
  }
  expect(cache.levels.memoryBytes).toBe(plainBytes);
});
