import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { LdifError } from "../../../src/ldap/ldif/ldif-error.js";
import { writeLdif } from "../../../src/ldap/ldif/write-ldif.js";
import { anyBytes, damaged } from "../../support/damage.js";
import { scaled } from "../../support/seed.js";
import { read, text } from "./reading.js";

const WORDS = [
  "dn",
  "DN",
  "changetype",
  "control",
  "version",
  "ref",
  "result",
  "search",
  "changeNumber",
  "constructor",
];
const line = fc.constantFrom(
  ...["cn: Zoë", "CN:: Wm/Dqw==", "cn:: /w==", "jpegPhoto: a", "sn:", "cn;lang-de: a\n b", "# note\n more", "o: a "],
  ...["changetype: add", "control: 1.2 false", "member;range=0-1: o=t", ...WORDS.slice(2).map((word) => `${word}: 1`)],
);
const record = fc
  .tuple(
    fc.constantFrom("dn: o=t", "dn:: Y249w6k=", "dn:", "version: 1\ndn: cn=é,\n o=t", "search: 2\nresult: 0 Success"),
    fc.array(line, { maxLength: 5 }),
  )
  .map((lines) => `${lines.flat().join("\n")}\n`);
const saved = fc.constantFrom(
  (content) => Buffer.from(content),
  (content) => Buffer.from(content),
  (content) => Buffer.from(`\ufeff${content.replaceAll("\n", "\r\n")}`),
  (content) => Buffer.from(`\ufeff${content}`, "utf16le"),
  (content) => Buffer.from(content, "utf16le").swap16(),
  gzipSync,
);
const files = fc
  .tuple(fc.array(record, { minLength: 1, maxLength: 2 }), saved)
  .map(([records, save]) => save(records.join("\n")));

async function outcome(content, options) {
  try {
    return await read(content, options);
  } catch (error) {
    if (!(error instanceof LdifError)) throw error;
    expect(error.message).toMatch(/^[ -~]+$/);
    return { entries: undefined };
  }
}

/** Bytes that a code page lacks are kept as binary, but come back as text if they happen to be UTF-8. */
const contentOf = ({ dn, attributes }) => [
  dn,
  attributes.map(({ name, values, binaryValues }) =>
    [name, ...values, ...binaryValues].map((each) => Buffer.from(each)),
  ),
];

test("any file is refused, or reads the same in any pieces and once written again", async () => {
  const inputs = fc.oneof(
    files,
    { arbitrary: damaged(files, [..."\n\r :<#=;\t\0\ufeff", "\n ", "\n\n", "::", 0xd8, 0xff]), weight: 4 },
    anyBytes,
  );
  const encodings = fc.constantFrom(undefined, undefined, "windows-1252", "shift_jis");
  const property = fc.asyncProperty(
    inputs,
    fc.integer({ min: 1, max: 40 }),
    encodings,
    async (bytes, pieceBytes, encoding) => {
      const whole = await outcome(bytes, { encoding });
      expect(await outcome(bytes, { encoding, pieceBytes })).toEqual(whole);
      if (whole.entries === undefined) return;
      const again = await read(whole.entries.map(writeLdif).join(""));
      expect(again.entries.map(contentOf)).toEqual(whole.entries.map(contentOf));
    },
  );
  await fc.assert(property, { numRuns: scaled(700) });
});

test("an entry whose attributes are named like LDIF's own words is read back as written, or refused for a second DN", async () => {
  const attributes = fc.uniqueArray(
    fc.tuple(fc.constantFrom("cn", ...WORDS), fc.constantFrom("add", "delete", "o=x", "1.2 true")),
    {
      selector: ([name]) => name.toLowerCase(),
    },
  );
  const property = fc.asyncProperty(attributes, async (pairs) => {
    const entry = { dn: "o=t", attributes: pairs.map((pair) => text(...pair)) };
    const hasDn = pairs.some(([name]) => name.toLowerCase() === "dn");
    expect((await outcome(writeLdif(entry))).entries).toEqual(hasDn ? undefined : [entry]);
  });
  await fc.assert(property, { numRuns: scaled(300) });
});
