import { once } from "node:events";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { readLdif } from "../../../src/ldap/ldif/read-ldif.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";
import { inPieces, read, refusal } from "./reading.js";

const MiB = 2 ** 20;
const options = { schema: standardSchema, onWarning() {} };

/** Goes on for longer than any limit allows, then fails the test. */
async function* endless(start, repeated) {
  yield Buffer.from(start);
  const piece = Buffer.from(repeated.repeat(Math.ceil(MiB / repeated.length)));
  for (let count = 0; count < 70; count++) yield piece;
  throw new Error("read past every limit");
}

test.each([
  ["line", "o: ", "x", /^2: the line is above the limit of 24 MiB/],
  ["folded line", "o: \n", ` ${"x".repeat(76)}\n`, /^2: the line is above the limit of 24 MiB/],
  ["entry", "", `o: ${"x".repeat(1000)}\n`, /^1: the entry is above the limit of 16 MiB/],
  ["run of empty values", "", "o:\n", /^1: the entry is above the limit of 1,000,000 values/],
  ["run of comments in an entry", "", `#${"x".repeat(1000)}\n`, /the record's text is above the limit of 64 MiB/],
  ["file with CR line ends", "", "o: t\r", /^2: holds a carriage return/],
])("an endless %s is refused at a limit", async (_, start, repeated, expected) => {
  expect(await refusal(endless(`dn: o=t\n${start}`, repeated))).toMatch(expected);
});

test("an entry with too many attributes is refused", async () => {
  const lines = Array.from({ length: 10_001 }, (_, index) => `a${index}: x\n`);
  expect(await refusal(`dn: o=t\n${lines.join("")}`)).toMatch(/^1: .*limit of 10,000 attributes/);
});

test("a group of 200,000 members and a value of nearly 16 MiB fit", async () => {
  const members = Array.from({ length: 200_000 }, (_, index) => `member: uid=user.${index},ou=people,o=t\n`);
  const photo = Buffer.alloc(16 * MiB - 100, 0xfe);
  const { entries } = await read(`dn: o=a\n${members.join("")}\ndn: o=b\njpegPhoto:: ${photo.toString("base64")}\n`);
  expect(entries[0].attributes[0].values).toHaveLength(200_000);
  expect(entries[1].attributes[0].binaryValues[0].equals(photo)).toBe(true);
});

test("one large piece still comes out in modest batches", async () => {
  const sizes = [];
  for await (const batch of readLdif(inPieces(`dn: o=t\no: ${"x".repeat(500)}\n\n`.repeat(5000)), options)) {
    sizes.push(batch.length);
  }
  expect(sizes.reduce((sum, size) => sum + size)).toBe(5000);
  expect(Math.max(...sizes)).toBeLessThan(200);
});

for (const [form, save] of Object.entries({ plain: (content) => Buffer.from(content), gzip: gzipSync })) {
  /** A stream with far more to give than the reader should ask for. */
  function longStream(start) {
    const piece = save("dn: o=t\n\n".repeat(10_000));
    const stream = Readable.from([save(start), ...Array(10_000).fill(piece)]);
    return { stream, closed: once(stream, "close").catch(() => {}) };
  }

  test(`a caller that stops early closes ${form} input`, async () => {
    const { stream, closed } = longStream("dn: o=t\n\n");
    for await (const _ of readLdif(stream, options)) break;
    await closed;
    expect(stream.readableEnded).toBe(false);
  });

  test.each(["nonsense\n", "PK\x03\x04"])(`refusing %j closes ${form} input`, async (start) => {
    const { stream, closed } = longStream(start);
    await refusal(stream);
    await closed;
    expect(stream.readableEnded).toBe(false);
  });

  test(`an error of ${form} input passes through`, async () => {
    const failure = new Error("the disk failed");
    async function* failing() {
      yield save("dn: o=t\no: t\n").subarray(0, 12);
      throw failure;
    }
    await expect(read(failing())).rejects.toBe(failure);
  });
}
