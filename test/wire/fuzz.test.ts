import { fromBinary, ScalarType } from "@bufbuild/protobuf";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as cacheAdmin from "../../src/gen/ditcache/v1/cache_admin.js";
import * as ditMap from "../../src/gen/ditcache/v1/dit_map.js";
import { Entry } from "../../src/gen/ditcache/v1/entry.js";
import * as entryCache from "../../src/gen/ditcache/v1/entry_cache.js";
import * as identity from "../../src/gen/ditcache/v1/identity.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { Refusal } from "../../src/runtime/refusal.js";
import { Fields } from "../../src/transports/grpc/services/fields.js";
import { splitBatch } from "../../src/wire/batch-request.js";
import { decodeEntry, dnOfEncoded, narrowEncoded } from "../../src/wire/encoded-entry.js";
import { MalformedMessage } from "../../src/wire/field-scanner.js";
import { layoutOf } from "../../src/wire/layouts.js";
import { decode } from "../../src/wire/message-reader.js";
import { Operation } from "../../src/wire/operation.js";
import { PipelineResponse } from "../../src/wire/pipeline-response.js";
import { isPlainEntry } from "../../src/wire/plain-entry.js";
import { PutRequest } from "../../src/wire/put-request.js";
import { decodeStrictly } from "../../src/wire/strict-decode.js";
import { unlessRefused } from "../support/damage.js";
import { plain } from "../support/messages.js";
import { anyMessages, canonical, field, hex, methods, soundMessages, typeOf } from "../support/protobuf.js";
import { scaled } from "../support/seed.js";

const codecs = { ...cacheAdmin, ...identity, ...ditMap, ...entryCache };
const strictly = (decoder, bytes) => decodeStrictly(decoder, bytes, Infinity);
const readOrNone = (decoder, bytes) => unlessRefused(() => strictly(decoder, bytes), MalformedMessage);
const fields = new Fields(standardSchema);

const requestsOf = (messages) =>
  fc.oneof(...methods.map(({ input }) => messages(input).map((bytes) => [input.name, bytes])));

test("every request's layout is the one that protobuf-es reads from the descriptors", () => {
  const VARINTS = [undefined, ScalarType.BOOL, ScalarType.INT32, ScalarType.UINT32, ScalarType.INT64];
  function compare(layout, type) {
    expect(layout.filter(Boolean)).toHaveLength(type.fields.length);
    for (const { name, number, fieldKind, message, scalar } of type.fields) {
      const { inner, ...rest } = layout[number];
      expect(rest).toEqual({ name, isRepeated: fieldKind === "list", wireType: expect.any(Number) });
      if (rest.wireType === 0)
        expect([VARINTS.includes(scalar), fieldKind === "list", message]).toEqual([true, false, undefined]);
      // `decodeStrictly` keeps one bit for each.
      expect(number).toBeLessThan(32);
      if (message) compare(inner, message);
    }
  }
  for (const { input } of methods) compare(layoutOf(codecs[input.name]), input);
});

test("a well-formed request is read, however it is laid out", () => {
  const property = fc.property(requestsOf(soundMessages), ([name, bytes]) => {
    expect(strictly(codecs[name], bytes)).toEqual(decode(codecs[name], canonical(typeOf(name), bytes)));
  });
  fc.assert(property, { numRuns: scaled(1000) });
});

test("any request means what it does to protobuf-es, or is refused", () => {
  const property = fc.property(requestsOf(anyMessages), ([name, bytes]) => {
    const read = readOrNone(codecs[name], bytes);
    if (read) expect(read).toEqual(decode(codecs[name], canonical(typeOf(name), bytes)));
  });
  fc.assert(property, { numRuns: scaled(3000) });
});

const [A, B] = [field(1, "o=a"), field(1, "o=b")];

test.each([
  ["a DN that runs past its entry", Buffer.concat([hex("0a02"), A]), "runs past the end"],
  ["a zero tag that would end an entry early", field(1, A, [0], field(1, B)), "the number zero"],
  ["a zero tag at the end", Buffer.concat([field(1, A), hex("00")]), "the number zero"],
  ["a group's end that would do the same", field(1, A, [0x0c], field(1, B)), "wrong wire type"],
  ["a group", field(1, A, hex("73 74")), "no wire type 3"],
  ["a length of 2^32 + 3", field(1, hex("0a 8380808010"), "o=a"), "too many bits"],
  ["a tag of 2^32 + 10", field(1, hex("8a80808010 03"), "o=a"), "too many bits"],
  ["an ID of 65 bits", field(2, hex("10 81808080808080808002")), "too many bits"],
  ["a DN as a number, which would leave the root", field(1, field(1, 7)), "dn has the wrong wire type"],
  ["an entry in two halves", Buffer.concat([field(1, A), field(1, field(2, field(1, "cn")))]), "entry is given twice"],
])("a put with %s is refused", (_, bytes, cause) => {
  expect(() => strictly(PutRequest, bytes)).toThrow(cause);
  expect(() => strictly(Operation, field(3, bytes))).toThrow(cause);
});

test("an operation means the same with the fast path as without, and what a put stores is plain protobuf", () => {
  function meaning(decoder, bytes) {
    const kind = readOrNone(decoder, bytes)?.kind;
    if (!kind?.$case.startsWith("put")) return kind;
    const put = unlessRefused(() => fields.put(kind.value), Refusal);
    if (put === undefined) return "refused";
    const encoded = Buffer.from(put.encoded);
    expect(fromBinary(typeOf("Entry"), encoded).dn).toBe(dnOfEncoded(encoded));
    expect(isPlainEntry(encoded)).toBe(true);
    return [kind.$case, { ...put, encoded: canonical(typeOf("Entry"), encoded) }];
  }
  const puts = anyMessages(typeOf("PutEntryRequest")).map((put) => field(3, put));
  const property = fc.property(fc.oneof(anyMessages(typeOf("Operation")), puts), (bytes) => {
    expect(meaning(Operation, bytes)).toEqual(meaning(entryCache.Operation, bytes));
  });
  fc.assert(property, { numRuns: scaled(2000) });
});

test("whatever passes for a plain entry is valid, and is read and narrowed as by the generated codec", () => {
  const wants = (name) => name === "cn";
  const property = fc.property(anyMessages(typeOf("Entry")), (bytes) => {
    if (!isPlainEntry(bytes)) return;
    const entry = decode(Entry, canonical(typeOf("Entry"), bytes));
    const narrowed = { dn: entry.dn, attributes: entry.attributes.filter(({ name }) => wants(name)) };
    expect(fromBinary(typeOf("Entry"), bytes).dn).toBe(dnOfEncoded(bytes));
    expect(strictly(entryCache.PutEntryRequest, field(1, bytes)).entry).toEqual(entry);
    expect(decodeEntry(bytes)).toEqual(entry);
    expect(decode(Entry, narrowEncoded(bytes, wants))).toEqual(narrowed);
  });
  fc.assert(property, { numRuns: scaled(2000) });
});

test("splitting any batch finds what the generated codec does", () => {
  const property = fc.property(anyMessages(typeOf("PipelineRequest")), (bytes) => {
    const split = unlessRefused(() => splitBatch(entryCache.PipelineRequest, bytes, 100), MalformedMessage);
    const whole = readOrNone(entryCache.PipelineRequest, bytes);
    if (whole === undefined) return;
    const { bounds, numbers } = split;
    const operations = whole.operations.map((_, i) =>
      strictly(entryCache.Operation, bytes.subarray(bounds[2 * i], bounds[2 * i + 1])),
    );
    expect({
      operations,
      tag: numbers[0],
      maxResponseBytes: numbers[1],
      deferMisses: numbers[2] !== 0,
      track: numbers[3] !== 0,
    }).toEqual(whole);
    expect(bounds).toHaveLength(2 * operations.length);
  });
  fc.assert(property, { numRuns: scaled(1000) });
});

test("the client reads a later release's response, with new fields in any place, as the generated codec does", () => {
  const hits = soundMessages(typeOf("CachedEntry")).map((cached) => field(1, field(1, field(1, cached))));
  const property = fc.property(fc.oneof(hits, soundMessages(typeOf("PipelineResponse"))), (bytes) => {
    // No sidecar sends text that is not UTF-8.
    fc.pre(unlessRefused(() => fromBinary(typeOf("PipelineResponse"), bytes), Error) !== undefined);
    expect(plain(decode(PipelineResponse, bytes))).toEqual(plain(decode(entryCache.PipelineResponse, bytes)));
  });
  fc.assert(property, { numRuns: scaled(1000) });
});
