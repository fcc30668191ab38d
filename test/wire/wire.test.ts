import fc from "fast-check";
import { expect, test } from "vitest";
import { Entry } from "../../src/gen/ditcache/v1/entry.js";
import { GetEntryResponse, Operation, PipelineRequest } from "../../src/gen/ditcache/v1/entry_cache.js";
import { splitBatch } from "../../src/wire/batch-request.js";
import { decodeEntry, dnOfEncoded, encodeEntry, narrowEncoded } from "../../src/wire/encoded-entry.js";
import { encodeLookup, lookupSize } from "../../src/wire/lookup.js";
import { decode } from "../../src/wire/message-reader.js";
import { entries, plain, refs, texts } from "../support/messages.js";

test("an encoded entry is what the generated codec writes, and reads back whole", () => {
  fc.assert(
    fc.property(entries, (entry) => {
      const encoded = encodeEntry(entry);
      expect(Buffer.from(encoded)).toEqual(Buffer.from(Entry.encode(entry).finish()));
      expect([plain(decodeEntry(encoded)), dnOfEncoded(encoded)]).toEqual([plain(entry), entry.dn]);
    }),
  );
});

test("narrowing an encoded entry keeps just the chosen attributes", () => {
  const wants = (name: string) => name.length % 2 === 0;
  fc.assert(
    fc.property(entries, (entry) => {
      const expected = { dn: entry.dn, attributes: entry.attributes.filter(({ name }) => wants(name)) };
      expect(plain(decodeEntry(narrowEncoded(encodeEntry(entry), wants)))).toEqual(plain(expected));
    }),
  );
});

test("a hit or a miss written by hand reads as the generated codec's", () => {
  const facts = fc.record({
    ref: fc.option(refs, { nil: undefined }),
    sizeBytes: fc.nat(),
    level: fc.constantFrom("", "l"),
    stale: fc.boolean(),
  });
  fc.assert(
    fc.property(entries, facts, fc.boolean(), (entry, rest, absent) => {
      for (const [lookup, expected] of [
        [
          { encoded: encodeEntry(entry), ...rest },
          { cached: { entry, ...rest }, fillToken: "", absent: false, stale: false },
        ],
        [
          { fillToken: "t-1", absent, stale: rest.stale },
          { cached: undefined, fillToken: "t-1", absent, stale: rest.stale },
        ],
      ]) {
        const bytes = encodeLookup(lookup);
        expect([bytes.length, plain(decode(GetEntryResponse, bytes))]).toEqual([lookupSize(lookup), plain(expected)]);
      }
    }),
  );
});

test("splitting a batch finds the operations that the generated codec does", () => {
  const operations = fc.array(texts.map((dn) => ({ kind: { $case: "remove", value: { dn } } })));
  fc.assert(
    fc.property(operations, fc.nat(2 ** 32 - 1), fc.nat(), (sent, tag, maxResponseBytes) => {
      const bytes = Buffer.from(
        PipelineRequest.encode({ operations: sent, tag, maxResponseBytes, deferMisses: true, track: true }).finish(),
      );
      const { bounds, numbers } = splitBatch(PipelineRequest, bytes, 100);
      const found = sent.map((_, i) => decode(Operation, bytes.subarray(bounds[2 * i], bounds[2 * i + 1])));
      expect([found, bounds.length, numbers]).toEqual([sent, 2 * sent.length, [tag, maxResponseBytes, 1, 1]]);
    }),
  );
});

test("text that is not UTF-8 can be told from a real U+FFFD, and a leading U+FEFF is kept", () => {
  const dnOf = (...bytes: number[]) => decode(Entry, Buffer.from([0x0a, bytes.length, ...bytes])).dn;
  expect([dnOf(0xff).isWellFormed(), dnOf(0xef, 0xbf, 0xbd), dnOf(0xef, 0xbb, 0xbf, 0x61)]).toEqual([
    false,
    "\ufffd",
    "\ufeffa",
  ]);
});
