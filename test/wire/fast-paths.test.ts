import fc from "fast-check";
import { expect, test } from "vitest";
import * as api from "../../src/gen/ditcache/v1/entry_cache.js";
import { encodeEntry } from "../../src/wire/encoded-entry.js";
import { encodeGetUser } from "../../src/wire/get-user-request.js";
import { decode, textBetween } from "../../src/wire/message-reader.js";
import { Operation } from "../../src/wire/operation.js";
import { PipelineResponse } from "../../src/wire/pipeline-response.js";
import { isPlainEntry } from "../../src/wire/plain-entry.js";
import { dnStartOfPlainGet, encodePlainGet } from "../../src/wire/plain-get.js";
import { decodeStrictly } from "../../src/wire/strict-decode.js";
import { damaged } from "../support/damage.js";
import { entries, plain, refs, texts } from "../support/messages.js";
import { field } from "../support/protobuf.js";
import { scaled } from "../support/seed.js";

const bytesOf = (codec, message) => Buffer.from(codec.encode(message).finish());
const getOf = (dn) => ({
  kind: { $case: "get", value: { key: { $case: "dn", value: dn }, attributes: [], cacheOnly: false } },
});

const goodEntries = fc.tuple(entries, fc.constantFrom("cn", "cn;lang-de", "2.5.4.3")).map(([{ attributes }, name]) => ({
  dn: "cn=Zoë,o=t",
  attributes: attributes.map((attribute) => ({ ...attribute, name })),
}));

function dnOfPlainGet(bytes, start, end) {
  const dnStart = dnStartOfPlainGet(bytes, start, end);
  return dnStart && textBetween(bytes, dnStart, end);
}

test("a plain get is what the generated codec writes and reads", () => {
  fc.assert(
    fc.property(fc.oneof(texts, fc.string({ minLength: 120, maxLength: 130 })), (dn) => {
      const generated = bytesOf(api.Operation, getOf(dn));
      const fits = Buffer.byteLength(dn) <= 125;
      expect(encodePlainGet(dn)).toEqual(fits ? generated : undefined);
      expect(dnOfPlainGet(generated, 0, generated.length)).toBe(fits ? dn : undefined);
    }),
  );
  fc.assert(
    fc.property(damaged(fc.string().map(encodePlainGet), [0, 1, 2, 0x08, 0x0a, 0x12, 0x80, 0xff]), (bytes) => {
      const dn = dnOfPlainGet(Buffer.concat([bytes, bytes]), 0, bytes.length);
      if (dn !== undefined) expect(decode(api.Operation, bytes)).toEqual(getOf(dn));
    }),
    { numRuns: scaled(2000) },
  );
});

const userRequests = fc.record({
  key: fc.option(fc.record({ $case: fc.constantFrom("name", "dn"), value: texts }), { nil: undefined }),
  attributes: fc.array(texts, { maxLength: 3 }),
  amongGroups: fc.array(texts, { maxLength: 3 }),
});

test("a get_user is what the generated codec writes and reads", () => {
  fc.assert(
    fc.property(userRequests, (value) => {
      const operation = { kind: { $case: "getUser", value } };
      const generated = bytesOf(api.Operation, operation);
      expect(encodeGetUser(value).equals(generated)).toBe(true);
      expect(Operation.tryDecode(generated, 100)).toEqual(operation);
    }),
  );
});

test("the fast decoder takes a damaged get_user only if the strict one reads the same from it", () => {
  const marks = [0, 1, 2, 0x08, 0x0a, 0x12, 0x1a, 0x22, 0x2a, 0x3a, 0x80, 0xff];
  fc.assert(
    fc.property(damaged(userRequests.map(encodeGetUser), marks), fc.integer({ min: 1, max: 10 }), (bytes, limit) => {
      const fast = Operation.tryDecode(bytes, limit);
      if (fast?.kind?.$case === "getUser") expect(fast).toEqual(decodeStrictly(api.Operation, bytes, limit));
    }),
    { numRuns: scaled(2000) },
  );
});

test("a well-formed entry is stored as it came", () => {
  fc.assert(fc.property(goodEntries, (entry) => isPlainEntry(Buffer.from(encodeEntry(entry)))));
});

test("a pipeline's response reads as with the generated codec", () => {
  const cached = fc.record({
    entry: entries,
    ref: fc.option(refs, { nil: undefined }),
    sizeBytes: fc.nat(),
    level: fc.string(),
    stale: fc.boolean(),
  });
  const get = fc.record({
    cached: fc.option(cached, { nil: undefined }),
    fillToken: fc.constantFrom("", "", "t"),
    absent: fc.constant(false),
    stale: fc.constant(false),
  });
  const kinds = fc.oneof(
    get.map((value) => ({ $case: "get", value })),
    fc.constantFrom(undefined, { $case: "remove", value: { removed: true } }),
  );
  fc.assert(
    fc.property(fc.array(fc.record({ kind: kinds })), fc.nat(), (results, tag) => {
      const bytes = bytesOf(api.PipelineResponse, { results, tag });
      expect(plain(decode(PipelineResponse, bytes))).toEqual(plain(decode(api.PipelineResponse, bytes)));
    }),
  );
});

test("a message of too many fields is refused before it fills the heap", () => {
  const withValues = (count) => bytesOf(api.GetEntryRequest, { attributes: Array(count).fill("x"), cacheOnly: false });
  expect(decodeStrictly(api.GetEntryRequest, withValues(100), 100).attributes).toHaveLength(100);
  expect(() => decodeStrictly(api.GetEntryRequest, withValues(101), 100)).toThrow("more than the limit of 100");
  const attributes = [{ name: "cn", values: Array(1_000_000).fill(""), binaryValues: [] }];
  expect(isPlainEntry(Buffer.from(encodeEntry({ dn: "o=t", attributes })))).toBe(false);
});

test.each([
  ["ASCII", Buffer.from("cn=a"), true],
  ["UTF-8", Buffer.from("cn=é"), true],
  ["not UTF-8", Buffer.from([0x63, 0xc3]), false],
])("a long list of values is judged by each of them, also when one is %s", (_, odd, isPlain) => {
  const values = Array(2000).fill(field(2, "cn=member"));
  for (const at of [0, 1000, 2000]) {
    const attribute = Buffer.concat([field(1, "member"), ...values.toSpliced(at, 0, field(2, odd))]);
    expect(isPlainEntry(Buffer.concat([field(1, "o=t"), field(2, attribute)]))).toBe(isPlain);
  }
});
