import fc from "fast-check";
import { expect, test } from "vitest";
import {
  decodeDelta,
  encodeDelta,
  MAX_DELTA_ENTRY_BYTES,
  MAX_TEMPLATE_BYTES,
} from "../../../../src/cache/stores/compact/delta.js";
import { scaled } from "../../../support/seed.js";

/** Texts made of the same few pieces, so that there is much to copy, at every distance and length. */
const alikeTexts = fc
  .array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { minLength: 1, maxLength: 6 })
  .chain((pieces) => {
    const run = fc.tuple(fc.constantFrom(...pieces), fc.constantFrom(1, 1, 1, 2, 9, 300, 3000));
    const text = fc
      .array(run, { maxLength: 12 })
      .map((runs) => Buffer.concat(runs.map(([piece, times]) => Buffer.alloc(piece.length * times, piece))));
    return fc.array(fc.tuple(text, text), { minLength: 1, maxLength: 4 });
  });

test("any bytes come back from their delta against any template, and stay as they are during later calls", () => {
  fc.assert(
    fc.property(alikeTexts, (pairs) => {
      const cases = pairs.map(([first, second]) => {
        const [template, entry] = [first.subarray(0, MAX_TEMPLATE_BYTES), second.subarray(0, MAX_DELTA_ENTRY_BYTES)];
        return { template, entry, delta: Buffer.from(encodeDelta(template, entry)) };
      });
      const decoded = cases.map(({ template, delta }) => decodeDelta(template, delta, 0));
      expect(cases.map(({ entry }, i) => entry.equals(decoded[i]))).not.toContain(false);
    }),
    { numRuns: scaled(500) },
  );
});

test("the largest entry comes back even if nothing in it repeats", () => {
  const size = { minLength: MAX_DELTA_ENTRY_BYTES, maxLength: MAX_DELTA_ENTRY_BYTES };
  const [entry] = fc.sample(fc.noBias(fc.uint8Array(size)), 1);
  const template = new Uint8Array();
  expect(Buffer.compare(decodeDelta(template, Buffer.from(encodeDelta(template, entry)), 0), entry)).toBe(0);
});

test("a delta does not copy what a longer template has left beyond the end of its own", () => {
  const entry = Buffer.from("the quick brown fox jumps over the lazy dog");
  encodeDelta(Buffer.from(entry), entry);
  const template = entry.subarray(0, 12);
  const delta = Buffer.from(encodeDelta(template, entry));
  encodeDelta(Buffer.alloc(100), entry);
  expect(Buffer.from(decodeDelta(template, delta, 0))).toEqual(entry);
});
