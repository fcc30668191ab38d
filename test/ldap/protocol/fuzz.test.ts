import fc from "fast-check";
import { BerReader as TheirReader } from "ldapts";
import { expect, test } from "vitest";
import { LdapError } from "../../../src/ldap/ldap-error.js";
import {
  BerError,
  boolean,
  ENUMERATED,
  element,
  integer,
  octets,
  SEQUENCE,
  SET,
} from "../../../src/ldap/protocol/ber.js";
import { Framer, OversizedMessage } from "../../../src/ldap/protocol/framer.js";
import { control, envelope } from "../../../src/ldap/protocol/requests.js";
import {
  INTERMEDIATE,
  parseResponse,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  valuesOf,
} from "../../../src/ldap/protocol/responses.js";
import { readSyncInfo, readSyncState } from "../../../src/ldap/protocol/sync-messages.js";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { decodeEntry, encodeEntry as toProtobuf } from "../../../src/wire/encoded-entry.js";
import { anyBytes, damaged, unlessRefused } from "../../support/damage.js";
import { encodeEntry, result } from "../../support/scripted-ldap.js";
import { scaled } from "../../support/seed.js";

const MARKS = [0, 1, 2, 4, 0x0a, 0x30, 0x31, 0x7f, 0x80, 0x81, 0x84, 0x88, 0xa0, 0xff];
const SYNC = "1.3.6.1.4.1.4203.1.9.1";
const maybe = (value, encode) => (value === undefined ? [] : [encode(value)]);
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const bytesOf = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));
const [uuid, cookie] = [bytesOf(16, 16), optional(bytesOf(1, 4))];

function finish(steps) {
  for (;;) {
    const { done, value } = steps.next();
    if (done) return value;
  }
}

function readMessage(message) {
  const response = parseResponse(message);
  if (response.tag === SEARCH_ENTRY)
    return { entry: finish(readEntry(response, schema)), ...(response.controls && readSyncState(response)) };
  if (response.tag !== INTERMEDIATE) return readResult(response, SEARCH_DONE);
  const info = readSyncInfo(response);
  return info?.uuids ? { ...info, uuids: [...info.uuids] } : info;
}

// Each of these is a message, and what it says.
const entries = fc
  .tuple(fc.array(fc.string({ unit: "binary" }), { minLength: 1, maxLength: 3 }), anyBytes, fc.nat(3), uuid, cookie)
  .map(([values, photo, state, uuid, cookie]) => {
    const sync = control(`${SYNC}.2`, false, [integer(state, ENUMERATED), octets(uuid), ...maybe(cookie, octets)]);
    const attributes = [
      { name: "cn", values, binaryValues: [] },
      { name: "jpegPhoto", values: [], binaryValues: [photo] },
    ];
    const said = {
      entry: { dn: "cn=é", attributes },
      state: ["present", "add", "modify", "delete"][state],
      uuid,
      cookie,
    };
    return [envelope(7, encodeEntry("cn=é", { cn: values, sn: [], jpegPhoto: photo }), sync), said];
  });
const info = (value) => envelope(7, element(INTERMEDIATE, [octets(`${SYNC}.4`, 0x80), octets(value, 0x81)]));
const infos = fc
  .tuple(fc.nat(3), cookie, optional(fc.boolean()), fc.array(uuid, { maxLength: 2 }))
  .map(([choice, cookie, flag, uuids]) => {
    if (choice === 0) return [info(octets(cookie ?? "", 0x80)), { kind: "cookie", cookie }];
    const fields = [...maybe(cookie, octets), ...maybe(flag, boolean)];
    const kind = choice === 1 ? "end_of_deletes" : "end_of_presents";
    if (choice < 3) return [info(element(0xa0 + choice, fields)), { kind, cookie, isRefreshDone: flag ?? true }];
    const set = element(
      SET,
      uuids.map((each) => octets(each)),
    );
    return [info(element(0xa3, [...fields, set])), { kind: flag ? "deleted" : "present", cookie, uuids }];
  });
const results = fc.nat(5000).map((code) => [envelope(7, result(SEARCH_DONE, code)), { code, diagnostic: "" }]);
const sound = fc.oneof({ arbitrary: entries, weight: 2 }, { arbitrary: infos, weight: 2 }, results);

/** The elements in `bytes`, as ldapts finds them. */
function elementsOf(bytes) {
  const found = [];
  for (const reader = new TheirReader(bytes); reader.remain > 0; ) {
    const tag = reader.peek();
    found.push({ tag, content: reader.readString(tag, true) });
  }
  return found;
}

/** Changes the element that `path` leads to, and keeps the lengths around it right. */
function rebuilt(bytes, [step, ...path], change) {
  const all = elementsOf(bytes);
  const parts = all.map(({ tag, content }, i) => {
    if (i !== step % all.length) return element(tag, [content]);
    const holdsElements = tag & 0x20 || tag === 0x81 || (content[0] === SEQUENCE && content[1] === content.length - 2);
    const inner = holdsElements && path.length > 0 && unlessRefused(() => rebuilt(content, path, change), Error);
    return inner ? element(tag, [inner]) : change(tag, content);
  });
  return Buffer.concat(parts);
}

const changes = fc.oneof(
  fc.constantFrom(
    () => Buffer.alloc(0),
    (tag) => element(tag, []),
    (tag, content) => Buffer.concat([element(tag, [content]), element(tag, [content])]),
    (tag, content) => Buffer.from([tag, 0x80, ...content, 0, 0]),
    (tag, content) => Buffer.from([tag, content.length + 1, ...content]),
  ),
  fc.constantFrom(...MARKS).map((other) => (_, content) => element(other, [content])),
  anyBytes.map((other) => (tag) => element(tag, [other])),
);
const messages = sound.map(([bytes]) => bytes);
const faulty = fc.oneof(
  {
    arbitrary: fc
      .tuple(messages, fc.array(fc.nat(5), { minLength: 2, maxLength: 7 }), changes)
      .map((drawn) => rebuilt(...drawn)),
    weight: 3,
  },
  { arbitrary: damaged(messages, MARKS), weight: 2 },
  anyBytes,
);

test("entries, results and sync messages are read as they were meant", () => {
  fc.assert(
    fc.property(sound, ([bytes, said]) => void expect(readMessage(bytes)).toEqual(said)),
    { numRuns: scaled(300) },
  );
});

test("a faulty message is refused, or gives the entry that ldapts finds in it, fit to be stored", () => {
  const property = fc.property(faulty, (bytes) => {
    const entry = unlessRefused(() => readMessage(bytes), BerError, LdapError)?.entry;
    if (entry === undefined) return;
    const first = (content, count) => {
      const reader = new TheirReader(content);
      return Array.from({ length: count }, () => reader.readString(reader.peek(), true));
    };
    const [dn, list] = first(first(first(bytes, 1)[0], 2)[1], 2);
    const attributes = elementsOf(list)
      .map(({ content }) => first(content, 2))
      .map(([name, set]) => [name, ...elementsOf(set).map(({ content }) => content)]);
    const ours = entry.attributes.map(({ name, values, binaryValues }) =>
      [name, ...values, ...binaryValues].map((each) => Buffer.from(each)),
    );
    expect([Buffer.from(entry.dn), ours]).toEqual([dn, attributes.filter((each) => each.length > 1)]);
    expect(decodeEntry(toProtobuf(entry))).toEqual(entry);
    for (const { name } of entry.attributes) expect(name).toMatch(/^[ -~]+$/);
  });
  fc.assert(property, { numRuns: scaled(3000) });
});

test("a faulty stream gives the same messages however it is cut, up to a clean error", () => {
  function framed(stream, size) {
    const framer = new Framer();
    const found = [];
    const feed = () => {
      for (let at = 0; at < stream.length; at += size)
        for (const message of framer.cut(stream.subarray(at, at + size))) found.push(message);
      return true;
    };
    return { isSound: unlessRefused(feed, BerError, OversizedMessage), found };
  }
  const property = fc.property(
    fc.array(fc.oneof(messages, faulty), { maxLength: 3 }),
    fc.integer({ min: 1, max: 30 }),
    (parts, size) => {
      const stream = Buffer.concat(parts);
      const whole = framed(stream, stream.length);
      const joined = Buffer.concat(whole.found);
      expect([framed(stream, size), joined.equals(stream.subarray(0, joined.length))]).toEqual([whole, true]);
    },
  );
  fc.assert(property, { numRuns: scaled(500) });
});

test("an attribute that a server repeats 200,000 times gives all its values", () => {
  const attributes = Array(200_000).fill({ name: "member", values: ["o=t"], binaryValues: [] });
  expect(valuesOf({ dn: "", attributes }, "member", schema)).toHaveLength(200_000);
});
