import { fromBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { expect, test } from "vitest";
import { dnKey } from "../../../src/ldap/dn/dn.js";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { decodeNotice, encodeNotice } from "../../../src/sources/shared/notice.js";
import { decodeRecord, encodeRecord } from "../../../src/sources/shared/shared-record.js";
import { encodeEntry } from "../../../src/wire/encoded-entry.js";
import { encodeLookup } from "../../../src/wire/lookup.js";
import { entryOf, spelledDn } from "../../ldap/arbitraries.js";
import { anyBytes, damaged, damagedText } from "../../support/damage.js";
import { refs } from "../../support/messages.js";
import { anyMessages, typeOf } from "../../support/protobuf.js";
import { scaled } from "../../support/seed.js";

const MARKS = [...'"\\{}:,- \n09e.', "\\ud800", "null"];
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const dns = fc
  .oneof({ arbitrary: spelledDn, weight: 9 }, fc.constant(""))
  .map((text) => ({ text, key: dnKey(text, schema) }));
const shortRefs = refs.filter(({ backendId }) => backendId.length < 60);

const notices = fc.oneof(
  fc.record({
    type: fc.constantFrom("put", "removed", "subtree_cleared", "reset", "mark"),
    dn: dns,
    ref: optional(shortRefs),
  }),
  shortRefs.map(({ backendId }) => ({ type: "backend_cleared", backendId })),
);
const facts = fc.record({
  epoch: fc.constant("e-1"),
  position: fc.maxSafeNat(),
  ref: optional(shortRefs),
  expiresAt: fc.oneof(fc.maxSafeNat(), fc.constant(Infinity)),
  origin: optional(fc.record({ terms: fc.string({ unit: "binary" }), fetchedAt: fc.maxSafeNat() })),
});
const records = fc
  .tuple(facts, dns)
  .map(([rest, { text, key }]) => ({ ...rest, key, encoded: Buffer.from(encodeEntry(entryOf({ cn: "a\nb" }, text))) }));

/** Changes JSON text by leaving out one field, or giving it a value of another type. */
const misfits = fc
  .tuple(
    fc.nat(9),
    fc.constantFrom(undefined, null, true, [], {}, 1.5, -1, 2 ** 60, "", " 1", "-1", "0x10", `${2n ** 63n}`, "\ud800"),
  )
  .map(([place, value]) => (json) => {
    const fields = JSON.parse(json);
    const keys = Object.keys(fields);
    return JSON.stringify({ ...fields, [keys[place % keys.length]]: value });
  });

/** Checks that the ref matches the one in the JSON, and that a response can carry it. */
function expectRef(ref, { backendId, entryId }) {
  expect([ref?.backendId, ref?.entryId?.toString()]).toEqual([backendId, entryId]);
  const response = encodeLookup({ encoded: Buffer.alloc(0), ref, sizeBytes: 1, level: "l" });
  const sent = fromBinary(typeOf("GetEntryResponse"), response).cached.ref;
  expect([sent?.backendId, sent?.entryId]).toEqual([ref?.backendId, ref?.entryId]);
}

test("notices and records are read back as written", () => {
  const property = fc.property(notices, records, (notice, record) => {
    expect(decodeNotice(encodeNotice(notice, "a"), schema)).toEqual({ ...notice, from: "a" });
    expect(decodeRecord(encodeRecord(record), schema)).toEqual(record);
  });
  fc.assert(property, { numRuns: scaled(200) });
});

test("a faulty notice is not read, or says what its JSON does, with nothing filled in", () => {
  const sound = notices.map((notice) => encodeNotice(notice, "a"));
  const texts = fc.oneof(
    fc.tuple(misfits, sound).map(([change, json]) => change(json)),
    damagedText(sound, MARKS),
    fc.json(),
  );
  const property = fc.property(texts, (text) => {
    const notice = decodeNotice(text, schema);
    if (notice === undefined) return;
    const json = JSON.parse(text);
    if (notice.type === "backend_cleared")
      return expectRef({ backendId: notice.backendId }, { backendId: json.backendId });
    expect(notice.dn.text).toBe(json.dn);
    expectRef(notice.ref, json);
  });
  fc.assert(property, { numRuns: scaled(1000) });
});

test("a faulty record is not read, or says what its first line does and holds a valid entry", () => {
  const sound = records.map(encodeRecord);
  const values = fc.oneof(
    fc.tuple(misfits, sound).map(([change, bytes]) => {
      const end = bytes.indexOf("\n");
      return Buffer.concat([Buffer.from(bytes.toString("utf8", 0, end).replace(/\{.*/s, change)), bytes.subarray(end)]);
    }),
    damaged(sound, [...MARKS, 0xff]),
    fc.tuple(facts, anyMessages(typeOf("Entry"))).map(([rest, encoded]) => encodeRecord({ ...rest, encoded })),
    anyBytes,
  );
  const property = fc.property(values, (value) => {
    const record = decodeRecord(value, schema);
    if (record === undefined) return;
    const line = new TextDecoder("utf-8", { fatal: true }).decode(value.subarray(0, value.indexOf("\n")));
    const [, , position, ...json] = line.split(" ");
    expect(BigInt(record.position)).toBe(BigInt(position));
    expect(record.key).toBe(dnKey(fromBinary(typeOf("Entry"), record.encoded).dn, schema));
    expectRef(record.ref, JSON.parse(json.join(" ")));
  });
  fc.assert(property, { numRuns: scaled(1000) });
});
