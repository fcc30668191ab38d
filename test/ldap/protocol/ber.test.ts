import fc from "fast-check";
import { BerWriter, FilterParser } from "ldapts";
import { expect, test } from "vitest";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { BerReader, integer, octets } from "../../../src/ldap/protocol/ber.js";
import { Framer } from "../../../src/ldap/protocol/framer.js";
import { encodeFilter, envelope } from "../../../src/ldap/protocol/requests.js";
import { runToCompletion } from "../../../src/ldap/work.js";

const bytes = fc.uint8Array({ maxLength: 400, size: "max" }).map((array) => Buffer.from(array));

function written(write) {
  const writer = new BerWriter();
  write(writer);
  return writer.buffer;
}

test("integers are written as ldapts writes them, and read back", () => {
  fc.assert(
    fc.property(fc.oneof(fc.nat(2 ** 31 - 1), fc.nat(300), fc.constantFrom(127, 128, 32_767, 32_768)), (value) => {
      expect(integer(value)).toEqual(written((writer) => writer.writeInt(value)));
      expect(new BerReader(integer(value)).integer()).toBe(value);
    }),
  );
});

test.each([0, 127, 128, 255, 256, 65_535, 65_536])("a string of %i bytes is read back", (length) => {
  expect(new BerReader(octets("x".repeat(length))).text()).toHaveLength(length);
});

test("lengths padded to four bytes, as Active Directory sends them, are read", () => {
  expect(new BerReader(Buffer.from("04840000000161", "hex")).text()).toBe("a");
});

test.each([
  "(&(a=b)(|(c>=1)(!(d<=2)))(e~=f)(g=*))",
  "(cn=a*b*c*d)",
  "(cn=*b)",
  "(cn:dn:2.5.13.2:=x)",
  "(:2.5.13.2:=x)",
])("%s is encoded as ldapts encodes it", (text) => {
  expect(runToCompletion(encodeFilter(parseFilter(text)))).toEqual(
    written((writer) => FilterParser.parseString(text).write(writer)),
  );
});

test("long lists, which are encoded in runs, come out the same", () => {
  const numbers = Array.from({ length: 1000 }, (_, i) => i);
  const text = `(|${numbers.map((i) => `(uid=${i})`).join("")}(cn=*${numbers.join("*")}*))`;
  expect(runToCompletion(encodeFilter(parseFilter(text)))).toEqual(
    written((writer) => FilterParser.parseString(text).write(writer)),
  );
});

test("empty sets are spelled so that every server knows them", () => {
  expect(runToCompletion(encodeFilter(parseFilter("(&)")))).toEqual(
    runToCompletion(encodeFilter(parseFilter("(objectClass=*)"))),
  );
  expect(runToCompletion(encodeFilter(parseFilter("(|)")))).toEqual(
    runToCompletion(encodeFilter(parseFilter("(!(objectClass=*))"))),
  );
});

test("messages come out whole however the stream is cut", () => {
  fc.assert(
    fc.property(fc.array(bytes), fc.infiniteStream(fc.oneof(fc.nat(3), fc.nat(900))), (bodies, sizes) => {
      const messages = bodies.map((body, id) => envelope(id, octets(body)));
      const framer = new Framer();
      const found = [];
      for (let rest = Buffer.concat(messages); rest.length > 0; ) {
        const size = sizes.next().value + 1;
        found.push(...framer.cut(rest.subarray(0, size)));
        rest = rest.subarray(size);
      }
      expect(found.map((each) => each.toString("hex"))).toEqual(messages.map((each) => each.toString("hex")));
    }),
  );
});

test("a huge length is refused before anything is set aside for it", () => {
  const start = Buffer.from("30847fffffff020109648400000000000000", "hex");
  expect(() => [...new Framer().cut(start)]).toThrow(expect.objectContaining({ id: 9 }));
});
