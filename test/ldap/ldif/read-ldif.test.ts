import { createReadStream } from "node:fs";
import { describe, expect, test } from "vitest";
import { dnKey } from "../../../src/ldap/dn/dn.js";
import { Schema, standardSchema } from "../../../src/ldap/schema/schema.js";
import { binary, read, refusal, text } from "./reading.js";

const attributesOf = async (lines) => (await read(`dn: o=t\n${lines}\n`)).entries[0].attributes;

describe("entries", () => {
  test("each comes with the line of its DN and its key", async () => {
    const { records } = await read("version: 1\n# a\n b\n\n\ndn: O=T\no: t\n\ndn: cn=A,\n  o=t\ncn: A");
    expect(records).toEqual([
      { line: 6, key: dnKey("o=t", standardSchema), entry: { dn: "O=T", attributes: [text("o", "t")] } },
      { line: 9, key: dnKey("cn=a,o=t", standardSchema), entry: { dn: "cn=A, o=t", attributes: [text("cn", "A")] } },
    ]);
  });

  test("keys follow the schema's matching rules", async () => {
    const ldif = "dn: badge=A\n\ndn: badge=a\n";
    const keys = async (schema) => new Set((await read(ldif, { schema })).records.map(({ key }) => key));
    expect((await keys(standardSchema)).size).toBe(1);
    expect((await keys(new Schema({ badge: "caseExactMatch" }))).size).toBe(2);
  });

  test.each(["", "\n\n", "# nothing\n", "version: 1", "\ufeff", "  \n"])(
    "%j holds none, which gets a warning",
    async (ldif) => {
      expect(await read(ldif)).toMatchObject({ entries: [], warnings: ["1: the file holds no entries"] });
    },
  );

  test("the root and an entry without attributes are read", async () => {
    expect((await read("dn:\n\ndn:: bz10\n")).entries).toEqual([
      { dn: "", attributes: [] },
      { dn: "o=t", attributes: [] },
    ]);
  });

  test("the sample directory loads without a warning", async () => {
    const { entries, warnings } = await read(createReadStream("examples/sample.ldif"));
    expect([entries.length, warnings]).toEqual([17, []]);
    expect(entries.map(({ dn }) => dn)).toContain("uid=ada,ou=people,dc=example,dc=com");
  });
});

describe("attributes", () => {
  test("every spelling of a name is one attribute, under the first", async () => {
    expect(await attributesOf("CN: a\nsn: s\ncommonName: b\n2.5.4.3: c\ncn : d\ncn;x;y: e\ncn;Y;x: f")).toEqual([
      text("CN", "a", "b", "c", "d"),
      text("sn", "s"),
      text("cn;x;y", "e", "f"),
    ]);
  });

  test("a value loses its leading blanks and nothing else", async () => {
    expect(await attributesOf("o:a\no: \t b \no:\no::\no: :c\no: <d\no: e # f\no::  IGc=  ")).toEqual([
      text("o", "a", "b ", "", "", ":c", "<d", "e # f", " g"),
    ]);
  });

  test("trailing blanks get one warning, also when they are a line of their own", async () => {
    const { warnings } = await read("dn: o=t\no: \no:: YSA= \no: a\n   \no: b \n");
    expect(warnings).toEqual([expect.stringMatching(/^4: a value ends in blanks/)]);
  });

  test("binary types are bytes even when they could be text", async () => {
    expect(await attributesOf("jpegPhoto:: YQ==\njpegPhoto: é\no;binary: b")).toEqual([
      binary("jpegPhoto", "a", "é"),
      binary("o;binary", "b"),
    ]);
  });

  test("one value that is not UTF-8 makes its whole attribute binary, in order", async () => {
    expect(await attributesOf("o: é\no:: /w==\no: b")).toEqual([binary("o", "é", [0xff], "b")]);
  });

  test("a range that holds only some values gets one warning", async () => {
    const { warnings } = await read("dn: o=t\nowner;range=0-*: o=a\nmember;range=0-1: o=a\nmember;range=0-1: o=b\n");
    expect(warnings).toEqual([expect.stringMatching(/^3: .*only some of its values/)]);
  });

  test("a byte-order mark inside a value is kept", async () => {
    expect(await attributesOf("o:: 77u/YQ==\no: \ufeffb\n \ufeffc")).toEqual([text("o", "\ufeffa", "\ufeffb\ufeffc")]);
  });

  test("LDIF's and JavaScript's own words can name attributes", async () => {
    const names = ["control", "version", "ref", "result", "search", "constructor"];
    const attributes = await attributesOf(names.map((name) => `${name}: x`).join("\n"));
    expect(attributes).toEqual(names.map((name) => text(name, "x")));
  });
});

describe("change records", () => {
  test("an add is an entry", async () => {
    expect(await attributesOf("control: 1.2.3 false\nChangeType: Add \no: t")).toEqual([text("o", "t")]);
  });

  test.each(["delete", "modify", "modrdn", "moddn"])("a %s is refused by line", async (type) => {
    expect(await refusal(`dn: o=t\n# why\nchangetype: ${type}\n`)).toMatch(`3: "changetype: ${type}" is not supported`);
  });

  test("a misplaced changetype does not turn a change into an entry", async () => {
    expect(await refusal("dn: o=t\no: t\nchangetype: delete\n")).toMatch(/^3: .* right after "dn:"/);
  });

  test("a change log entry keeps its changeType attribute", async () => {
    expect(await attributesOf("changeNumber: 7\nchangeType: delete")).toContainEqual(text("changeType", "delete"));
  });
});

describe("ldapsearch's own lines", () => {
  test("results and controls between pages are skipped", async () => {
    const page =
      "search: 2\nresult: 0 Success\ncontrol: 1.2.840.113556.1.4.319 false MAUCAQAEAA==\npagedresults: cookie=";
    const { entries, warnings } = await read(`dn: o=a\n\n${page}\nversion: 1\ndn: o=b\n\n${page}\n`);
    expect([entries.map(({ dn }) => dn), warnings]).toEqual([["o=a", "o=b"], []]);
  });

  test("a search reference gets a warning", async () => {
    const { warnings } = await read("dn: o=a\n\nref: ldap://example.com/o=b\n");
    expect(warnings).toEqual([expect.stringMatching(/^3: a search reference is not followed/)]);
  });

  test.each(["4 Size limit exceeded", "32 No such object", "10 Referral"])("result %s is refused", async (result) => {
    expect(await refusal(`dn: o=a\n\nsearch: 2\nresult: ${result}\n`)).toMatch(new RegExp(`^4: .*"${result}"`));
  });
});

test.each([
  ["dn: o=t\no: t\nhunter2\n", /^3: has no colon/],
  ["dn: o=t\no: t\nmy hunter2: x\n", /^3: has no valid attribute name/],
  ["dn: o=t\n: hunter2\n", /^2: has no valid attribute name/],
  ["dn: o=t\n\to: hunter2\n", /^2: starts with a tab/],
  ["dn: o=t\n\no: hunter2\n", /^3: a record must start with "dn:"/],
  ["search: 2\nresult: 0 Success\n\no: hunter2\n", /^4: a record must start with "dn:"/],
  ["dn: o=t\no: t\n \ndn: o=u\n", /^4: a second "dn:".*no spaces/],
  ["\n  dn: o=t\n", /^2: starts with a space/],
  ["dn: nonsense\n", /^1: the DN is not valid/],
  ["dn:: /w==\n", /^1: the dn is base64 of text that is not UTF-8/],
  ["version: 2\n", /^1: only LDIF version 1/],
  ["dn: o=t\no:< file:///hunter2\n", /^2: a ":<" URL is never opened/],
  ["dn:< file:///hunter2\n", /^1: a ":<" URL is never opened/],
  ["dn: o=t\no:: hunter2!\n", /^2: .*is not base64/],
  ["dn: o=t\no:: YQ==YQ==\n", /^2: .*is not base64/],
  ["dn: o=t\no:: hun\n ter2\n", /^2: the base64 value is cut off/],
  ["dn: o=t\nchangetype: hunter2\n", /^2: this changetype is not supported/],
  ["dn: o=t\ncontrol: 1.2.3 true\nchangetype: add\n", /^2: a critical control/],
  ["dn: o=t\no: hunter2\0\0\0", /^2: holds a NUL/],
  ["dn: o=t\no: hunter2\rcn: a\n", /^2: holds a carriage return/],
])("%j is refused by line, without showing a value", async (ldif, expected) => {
  const message = await refusal(ldif);
  expect(message).toMatch(expected);
  expect(message).not.toContain("hunter2");
});
