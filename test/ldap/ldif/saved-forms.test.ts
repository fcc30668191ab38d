import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { LdifError } from "../../../src/ldap/ldif/ldif-error.js";
import { binary, latin1, read, refusal, text } from "./reading.js";

const ldif = "version: 1\n\n# größer\ndn: cn=Zoë,\n o=t\ncn: Zoë 😀\nsn:: w6dh\n\ndn: o=t\no: t\n";
const entries = [
  { dn: "cn=Zoë,o=t", attributes: [text("cn", "Zoë 😀"), text("sn", "ça")] },
  { dn: "o=t", attributes: [text("o", "t")] },
];
const utf16 = (content) => Buffer.from(content, "utf16le");

test.each(
  Object.entries({
    "no final newline": ldif.trimEnd(),
    CRLF: ldif.replaceAll("\n", "\r\n"),
    "CRLF converted twice": ldif.replaceAll("\n", "\r\r\n"),
    "a byte-order mark": `\ufeff${ldif}`,
    "a second file appended": ldif.replace("dn: o=t", "\ufeffversion: 1\ndn: o=t"),
    "UTF-16LE": utf16(`\ufeff${ldif}`),
    "UTF-16BE": utf16(`\ufeff${ldif}`).swap16(),
    "unmarked UTF-16LE": utf16(ldif),
    "unmarked UTF-16BE": utf16(ldif).swap16(),
    gzip: gzipSync(ldif),
    "gzip in two members": Buffer.concat([gzipSync(ldif.slice(0, 30)), gzipSync(ldif.slice(30))]),
    "UTF-16 in gzip": gzipSync(utf16(`\ufeff${ldif}`)),
  }),
)("a file with %s reads like a clean one, however it arrives", async (_, content) => {
  for (const pieceBytes of [1, 2, 3, 7, Infinity]) {
    expect(await read(content, { pieceBytes })).toMatchObject({ entries, warnings: [] });
  }
});

test.each([
  ["lines that end in CR", `# comment\n${ldif}`.replaceAll("\n", "\r"), /^1: .*save the file with LF or CRLF/],
  ["gzip cut off", gzipSync(ldif).subarray(0, -9), /gzip data is damaged or cut off/],
  ["a wrong gzip checksum", Buffer.concat([gzipSync(ldif).subarray(0, -8), Buffer.alloc(8)]), /gzip data is damaged/],
  ["UTF-16 cut off", utf16(ldif).subarray(0, -1), /^10: .*ends inside a character/],
  ["half a surrogate pair", utf16("dn: o=t\no: \ud83d\n"), /^2: holds half of a UTF-16 character/],
  ["UTF-32", Buffer.from("fffe000064000000", "hex"), /^1: the file is UTF-32/],
  ["a zip header", "PK\x03\x04", /^1: the file is a zip archive/],
])("a file with %s is refused with the cause", async (_, content, expected) => {
  expect(await refusal(content)).toMatch(expected);
});

describe("code pages", () => {
  const windows = { encoding: "windows-1252" };

  test("stray bytes are kept as binary, with a warning that names the option", async () => {
    const { entries, warnings } = await read(latin1("dn: o=t\no: caf\xe9\n"));
    expect(entries[0].attributes).toEqual([binary("o", latin1("caf\xe9"))]);
    expect(warnings).toEqual([expect.stringMatching(/^2: .*not UTF-8.*--encoding/)]);
  });

  test("a DN in a code page is refused, naming the option", async () => {
    expect(await refusal(latin1("\ndn: o=caf\xe9\n"))).toMatch(/^2: .*legacy code page.*--encoding/);
  });

  test.each([
    ["windows-1252", "\x80 \x93\x8a\xe9\x94", "€ “Šé”"],
    ["cp850", "\x82", "é"],
    ["shift_jis", "\x95\n \x5c", "表"],
  ])("%s is decoded, and base64 stays UTF-8", async (encoding, saved, value) => {
    const result = await read(latin1(`dn: o=caf\no: ${saved}\no:: w6k=\n`), { encoding });
    expect(result).toMatchObject({ entries: [{ attributes: [text("o", value, "é")] }], warnings: [] });
  });

  test("a byte that the code page lacks is kept, not replaced", async () => {
    const { entries, warnings } = await read(latin1("dn: o=t\no: \x81\n"), windows);
    expect(entries[0].attributes).toEqual([binary("o", [0x81])]);
    expect(warnings).toEqual([expect.stringMatching(/^2: .*is not windows-1252/)]);
  });

  test("a file's own mark beats the option", async () => {
    expect((await read(`\ufeff${ldif}`, windows)).entries).toEqual(entries);
    expect((await read(utf16(ldif), windows)).entries).toEqual(entries);
  });

  test("UTF-8 read as a code page gets one warning", async () => {
    expect((await read(ldif, windows)).warnings).toEqual([expect.stringMatching(/^4: this looks like UTF-8/)]);
  });

  test("warnings past the twentieth are counted", async () => {
    const { warnings } = await read(latin1(`dn: o=t\n${"o: \xe9\n".repeat(100)}`));
    expect(warnings).toHaveLength(21);
    expect(warnings.at(-1)).toBe("101: warnings not shown, up to this line: 80");
  });
});

test("any entries survive being written, folded at any width and read in any pieces", async () => {
  const value = fc.record({ content: fc.string({ unit: "binary" }), inBase64: fc.boolean() });
  const saving = fc.record({
    width: fc.integer({ min: 1, max: 80 }),
    lineEnd: fc.constantFrom("\n", "\r\n"),
    isUtf16: fc.boolean(),
    isCompressed: fc.boolean(),
    pieceBytes: fc.integer({ min: 1, max: 200 }),
  });
  const property = fc.asyncProperty(fc.array(fc.array(value, { minLength: 1 })), saving, async (lists, how) => {
    const lines = lists.flatMap((values, index) => [
      `dn: cn=é${index}`,
      ...values.map(({ content, inBase64 }) =>
        inBase64 || /^[ \t]|[\0\r\n]/.test(content)
          ? `o:: ${Buffer.from(content).toString("base64")}`
          : `o: ${content}`,
      ),
      "",
    ]);
    const units = (line) => (how.isUtf16 ? line : Buffer.from(line).toString("latin1"));
    const fold = (line) => line.match(new RegExp(`.{1,${how.width}}`, "gs"))?.join(`${how.lineEnd} `) ?? "";
    const saved = (how.isUtf16 ? utf16 : latin1)(lines.map(units).map(fold).join(how.lineEnd));
    const result = await read(how.isCompressed ? gzipSync(saved) : saved, { pieceBytes: how.pieceBytes });
    expect(result.entries).toEqual(
      lists.map((values, index) => ({ dn: `cn=é${index}`, attributes: [text("o", ...values.map((v) => v.content))] })),
    );
  });
  await fc.assert(property, { numRuns: 100 });
});

test("a damaged file gives well-formed entries or an LdifError, whatever its pieces", async () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from("\n\r :<#=")));
  const edits = fc.array(fc.tuple(fc.nat(), byte), { minLength: 1, maxLength: 4 });
  const outcome = (content, pieceBytes) =>
    read(content, { pieceBytes }).catch((error) => {
      expect(error).toBeInstanceOf(LdifError);
      return { entries: [], line: error.line, cause: error.message };
    });
  const property = fc.asyncProperty(fc.constantFrom(Buffer.from(ldif), utf16(ldif)), edits, async (clean, changes) => {
    const damaged = Buffer.from(clean);
    for (const [at, value] of changes) damaged[at % damaged.length] = value;
    const whole = await outcome(damaged, Infinity);
    expect(await outcome(damaged, 3)).toEqual(whole);
    const texts = whole.entries.flatMap(({ dn, attributes }) => [dn, ...attributes.flatMap(({ values }) => values)]);
    expect(texts.filter((value) => !value.isWellFormed())).toEqual([]);
  });
  await fc.assert(property, { numRuns: 1000 });
});
