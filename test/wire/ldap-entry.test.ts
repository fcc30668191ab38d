import fc from "fast-check";
import { expect, test } from "vitest";
import { BerReader } from "../../src/ldap/protocol/ber.js";
import { encodeSearchEntry } from "../../src/ldap/protocol/response-encoder.js";
import { encodeEntry } from "../../src/wire/encoded-entry.js";
import { ldapEntryOf } from "../../src/wire/ldap-entry.js";
import { scaled } from "../support/seed.js";

/** The tags and contents, however their lengths are written. It throws if the bytes are cut short. */
function treeOf(reader: BerReader) {
  const elements = [];
  for (let tag = reader.nextTag; tag !== undefined; tag = reader.nextTag)
    elements.push([tag, tag & 0x20 ? treeOf(reader.enter(tag)) : reader.bytes(tag).toString("latin1")]);
  return elements;
}

/** A buffer that is too small drops what is written beyond its end, so this also checks the bound on the size. */
function expectSame(entry, typesOnly) {
  const names = entry.attributes.map(({ name }) => ({ name, values: [], binaryValues: [] }));
  const plain = encodeSearchEntry(typesOnly ? { ...entry, attributes: names } : entry);
  expect(treeOf(new BerReader(ldapEntryOf(encodeEntry(entry), typesOnly)))).toEqual(treeOf(new BerReader(plain)));
}

// The lengths at which protobuf's or BER's header grows, or the way of copying changes.
const length = fc.constantFrom(0, 1, 48, 49, 127, 128, 129, 255, 256, 16_383, 16_384);
const text = fc.oneof(
  fc.string({ unit: "grapheme" }),
  length.map((count) => "0123456789".repeat(count).slice(0, count)),
);
const attribute = fc.record({
  name: fc.constantFrom("a", "cn;lang-de", "n".repeat(128)),
  values: fc.array(text, { maxLength: 4 }),
  binaryValues: fc.array(fc.uint8Array({ maxLength: 200, size: "max" }), { maxLength: 2 }),
});

test("a cached entry becomes the same message as by the plain way", () => {
  const entry = fc.record({ dn: text, attributes: fc.array(attribute, { maxLength: 5 }) });
  fc.assert(fc.property(entry, fc.boolean(), expectSame), { numRuns: scaled(300) });
});

test.each([
  ["no DN and no attribute", 0, 0, 0],
  ["many attributes without values", 2000, 0, 0],
  ["many empty values", 1, 2000, 0],
  ["many values that just need a long header", 1, 2000, 128],
  ["many attributes with one such value", 2000, 1, 128],
])("the size bound holds for %s", (_, attributeCount, valueCount, valueLength) => {
  const values = Array(valueCount).fill("v".repeat(valueLength));
  expectSame({ dn: "", attributes: Array(attributeCount).fill({ name: "a", values, binaryValues: [] }) }, false);
});
