import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_FILTER_DEPTH, parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { BerError, BerReader, element, octets, SEQUENCE } from "../../../src/ldap/protocol/ber.js";
import { decodeFilter } from "../../../src/ldap/protocol/filter-decoder.js";
import { encodeFilter } from "../../../src/ldap/protocol/requests.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { filtersOf } from "../arbitraries.js";

const decode = (bytes) => runToCompletion(decodeFilter(new BerReader(bytes)));
const encode = (text) => runToCompletion(encodeFilter(parseFilter(text)));

const value = fc
  .uint8Array({ minLength: 1, maxLength: 4 })
  .map((bytes) => Buffer.from(bytes).toString("hex").replace(/../g, "\\$&"));
const SHAPES = [
  "=",
  "=*",
  "=V",
  ">=V",
  "<=V",
  "~=V",
  "=V*",
  "=*V",
  "=*V*",
  "=V*V*V*V",
  ":=V",
  ":dn:=V",
  ":dn:2.5.13.5:=V",
];
const item = fc.oneof(
  {
    weight: 9,
    arbitrary: fc
      .tuple(fc.constantFrom("cn", "CN;lang-de", "2.5.4.3"), fc.constantFrom(...SHAPES))
      .map((parts) => parts.join("")),
  },
  fc.constant(":caseExactMatch:=V"),
);
const filters = filtersOf(
  fc.tuple(item, fc.array(value, { minLength: 4, maxLength: 4 })).map(([shape, values]) => {
    let used = 0;
    return `(${shape.replaceAll("V", () => values[used++])})`;
  }),
);

test("an encoded filter decodes to the same tree", () => {
  // Not every server takes an empty AND or OR, so they are sent in another form.
  const asSent = (text) => text.replaceAll("(&)", "(objectClass=*)").replaceAll("(|)", "(!(objectClass=*))");
  fc.assert(fc.property(filters, (text) => void expect(decode(encode(text))).toEqual(parseFilter(asSent(text)))));
});

test("a filter with one byte changed is either read or refused with a BerError", () => {
  fc.assert(
    fc.property(filters, fc.nat(), fc.nat(255), (text, at, byte) => {
      const bytes = Buffer.from(encode(text));
      bytes[at % bytes.length] = byte;
      try {
        decode(bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(BerError);
      }
    }),
  );
});

const substrings = (...pieces) => element(0xa4, [octets("cn"), element(SEQUENCE, pieces)]);
const negated = (count) => (count === 0 ? encode("(cn=*)") : element(0xa2, [negated(count - 1)]));

test.each([
  ["stands where a filter belongs", element(0xa7, [])],
  ["out of order", substrings(octets("a", 0x82), octets("b", 0x80))],
  ["has no piece", substrings()],
  ["neither a rule nor an attribute", element(0xa9, [octets("a", 0x83)])],
  ["nested more than", negated(MAX_FILTER_DEPTH)],
])("a malformed filter is refused: %s", (message, bytes) => {
  expect(() => decode(bytes)).toThrow(message);
});
