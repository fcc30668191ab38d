import { createHash } from "node:crypto";
import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join, sep } from "node:path";
import { describe, expect, test } from "vitest";
import { Entry } from "../../../../src/gen/ditcache/v1/entry.js";
import { checkInvariants, keyOf, openCache, refOf } from "../../../support/cache.js";
import { range, tempDir } from "../../../support/sidecar.js";

const disk = { name: "d", type: "disk", persistent: true };

const described = (dn: string, description: string, rest = {}) => ({
  entry: { dn, attributes: [{ name: "description", values: [description], binaryValues: [] }] },
  ...rest,
});

const photo = Buffer.concat([
  Buffer.from(range(256)),
  createHash("shake128", { outputLength: 5000 }).update("photo").digest(),
]);

const THREE_ENTRIES = [
  described("o=plain", "one"),
  described("cn=Zoë,o=t", "two", { ref: refOf(2 ** 40, "büro") }),
  described("o=timed", "three", { ref: refOf(undefined), expiresAt: 1_800_000_060_000, hasOwnTtl: true }),
];

/** Released versions wrote these. If one fails, mend the code: neither a store nor its digest may ever change. */
const FIXTURES = {
  // A log alone, with a subtree's clear unfinished.
  "format-1": {
    digest: "8ffd4dea70a1dcc9020e60111e5a6cc422bfb05e60a5a1d66644012a91b75a53",
    generations: { büro: "g1" },
    bookmarks: [undefined, undefined],
    held: THREE_ENTRIES,
  },
  // A compacted table, and a log that removes and replaces some of it, with both kinds of clear unfinished.
  "format-1-tables": {
    digest: "7da5443dedab85c5417c1ee51ded2a9c2ab275c7cd8b65c2c4f70d09e508734c",
    generations: { people: "g1", 支社: "g2" },
    bookmarks: ['{"baseDn":"o=up","terms":"t","verifiedAt":1}', '{"stamp":"1-0","heardAt":2}'],
    held: [
      ...range(300)
        .filter((i) => i > 2 && i % 10 > 1)
        .map((i) => described(`cn=${i},o=t`, `${i} `.repeat(100), { ref: refOf(i, "people") })),
      {
        entry: {
          dn: "CN=Zoë\\, 山田+uid=😀,OU=Büro,o=t",
          attributes: [
            { name: "cn;lang-ja", values: ["山田", "", "😀"], binaryValues: [] },
            { name: "jpegPhoto", values: [], binaryValues: [photo, Buffer.alloc(0)] },
          ],
        },
        ref: { backendId: "支社", entryId: 2n ** 63n - 1n },
      },
      described("o=no id", "a", { ref: refOf(undefined, "people") }),
      described("o=own ttl", "b", { expiresAt: 1_800_000_060_000, hasOwnTtl: true }),
      described("o=level ttl", "c", { expiresAt: 1_800_000_090_000 }),
      described("cn=2,o=t", "replaced", { ref: refOf(0, "people") }),
      described("cn=3,o=gone", "after", { ref: refOf(3, "gone") }),
    ],
  },
  // Deletions, a replaced note, and both kinds of clear unfinished.
  "format-2": {
    digest: "f1286707ca9fdfd098d890b3a8306cb806b2e87ed3907b7b85f1e6bb14bebb39",
    generations: { büro: "g1" },
    bookmarks: [undefined, undefined],
    notes: { name: "note" },
    held: THREE_ENTRIES,
  },
};

function digestOf(directory: string) {
  const hash = createHash("sha256");
  for (const name of readdirSync(directory, { recursive: true }).sort()) {
    const path = join(directory, name);
    if (statSync(path).isFile()) hash.update(name.replaceAll(sep, "/")).update(readFileSync(path));
  }
  return hash.digest("hex");
}

describe.each(Object.entries(FIXTURES))("the store %s", (name, { digest, generations, bookmarks, notes, held }) => {
  const original = join(import.meta.dirname, name);

  test("opens whole, and again after this version has had it, and is as it was released", async () => {
    const dataDir = tempDir();
    cpSync(original, dataDir, { recursive: true });
    for (const _ of range(2)) {
      const { cache, backends, warnings, close } = await openCache([disk], { dataDir });
      for (const [backendId, generation] of Object.entries(generations))
        expect(await backends.initialize(backendId, generation)).toBe(0);
      expect([backends.bookmarkOf("upstream"), backends.bookmarkOf("shared")]).toEqual(bookmarks);
      expect(Object.fromEntries(cache.notes.takeRestored())).toEqual(notes ?? {});
      expect([warnings, cache.entryCount]).toEqual([[], held.length]);
      for (const expected of held) {
        const key = keyOf(expected.entry.dn);
        const { encoded, ref, expiresAt, hasOwnTtl } = cache.index.recordOf(cache.index.locate(key));
        const found = { entry: Entry.decode(encoded), ref, expiresAt, hasOwnTtl };
        expect(found).toEqual({ expiresAt: Infinity, hasOwnTtl: false, ...expected });
        if (ref?.entryId !== undefined) expect(cache.keyOf(ref)).toBe(key);
      }
      checkInvariants(cache);
      await close();
    }
    expect(digestOf(original)).toBe(digest);
  });
});
