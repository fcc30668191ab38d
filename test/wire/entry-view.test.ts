import fc from "fast-check";
import { expect, test } from "vitest";
import { compileFilter } from "../../src/ldap/filter/filter-compiler.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../src/ldap/work.js";
import { encodeEntry } from "../../src/wire/encoded-entry.js";
import { EncodedEntryView } from "../../src/wire/entry-view.js";
import { encodeEntryInSteps } from "../../src/wire/large-entry.js";
import { entryOf, filtersOf, hexEscape, textFrom } from "../ldap/arbitraries.js";

const viewOf = (entry) => new EncodedEntryView(Buffer.from(encodeEntry(entry)));
const members = (count) => Array.from({ length: count }, (_, i) => `uid=${i},o=t`);

test("a filter gives the same for an encoded entry as for the decoded one", () => {
  // Tags and lengths among the letters, so that a value's bytes also turn up across and within others.
  const value = textFrom([..."aAé", "\x12", "\x01", "\x02"], 0, 3);
  const padding = fc.constantFrom([], ["x".repeat(2000)]);
  const texts = fc.tuple(fc.array(value, { maxLength: 8 }), padding).map((parts) => parts.flat());
  const bytes = texts.map((all) => all.map((text) => Buffer.from(text, "latin1")));
  const held = fc.record({ cn: texts, "sn;x": texts, labeledURI: texts, jpegPhoto: bytes });
  const name = fc.constantFrom("cn", "name", "sn", "labeledURI", "jpegPhoto", "cn:dn:", ":2.5.13.5:");
  const item = fc.oneof(
    { arbitrary: fc.tuple(name, value).map(([type, text]) => `(${type}=${hexEscape(text)})`), weight: 6 },
    fc.constantFrom("(cn=*)", "(name=*a*)", "(sn>=a)", "(o:dn:=t)"),
  );
  const property = fc.property(filtersOf(item), held, (text, attributes) => {
    const filter = compileFilter(text, standardSchema);
    const entry = entryOf(attributes);
    expect(filter.matches(viewOf(entry))).toBe(filter.matches(entry));
  });
  fc.assert(property, { numRuns: 3000 });
});

test("a member is found without reading the others if it is spelled as the group has it, and found if not", () => {
  const group = viewOf(entryOf({ member: members(20_000) }));
  const match = (dn) => compileFilter(`(member=${dn})`, standardSchema).match(group);
  expect(match("uid=19999,o=t").next()).toEqual({ done: true, value: true });
  expect(["UID=19999, O=T", "o=t", "uid=20000,o=t"].map((dn) => runToCompletion(match(dn)))).toEqual([
    true,
    false,
    false,
  ]);
});

test.each(["", "cn=é"])("a large entry named %j is encoded in steps as it is in one", (dn) => {
  const entry = entryOf(
    { member: members(5000), cn: ["é", ""], none: [], jpegPhoto: [Buffer.of(0xff), Buffer.of()] },
    dn,
  );
  expect([...encodeEntryInSteps(entry)].length).toBeGreaterThan(10);
  expect(Buffer.from(runToCompletion(encodeEntryInSteps(entry))).equals(encodeEntry(entry))).toBe(true);
});
