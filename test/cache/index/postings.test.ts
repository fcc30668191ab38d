import fc from "fast-check";
import { expect, test } from "vitest";
import { EqualityIndex } from "../../../src/cache/index/equality-index.js";
import { Postings } from "../../../src/cache/index/postings.js";
import { compileFilter } from "../../../src/ldap/filter/filter-compiler.js";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { range } from "../../support/sidecar.js";

test("postings hold what a plain list of pairs does", () => {
  const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 6 }), fc.option(fc.nat(4))), { maxLength: 80 });
  fc.assert(
    fc.property(steps, (drawn) => {
      const postings = new Postings();
      let pairs = [];
      for (const [slot, hash] of drawn) {
        if (hash === null) postings.deleteAllOf(slot);
        else postings.add(slot, hash);
        pairs = hash === null ? pairs.filter(([other]) => other !== slot) : [...pairs, [slot, hash]];
        for (const sought of range(5)) {
          const expected = pairs.filter(([, other]) => other === sought).map(([each]) => each);
          expect([postings.slotsOf(sought), postings.countOf(sought)]).toEqual([expected, expected.length]);
        }
      }
    }),
  );
});

const names = fc.constantFrom("cn", "commonName;lang-de", "name", "sn", "objectClass");
const values = fc.constantFrom("a", "A ", "b", "person", "inetOrgPerson");
const { filter: filters } = fc.letrec((tie) => ({
  filter: fc.oneof(
    { maxDepth: 3 },
    fc.tuple(names, values).map(([name, value]) => `(${name}=${value})`),
    fc
      .tuple(fc.constantFrom("&", "|"), fc.array(tie("filter"), { maxLength: 3 }))
      .map(([op, parts]) => `(${op}${parts.join("")})`),
    tie("filter").map((inner) => `(!${inner})`),
  ),
}));

test("an index's candidates include every match", () => {
  const attribute = fc.record({
    name: names,
    values: fc.array(values, { maxLength: 2 }),
    binaryValues: fc.constant([]),
  });
  const entries = fc.array(fc.record({ dn: fc.constant("o=t"), attributes: fc.array(attribute, { maxLength: 3 }) }));
  fc.assert(
    fc.property(entries, filters, (held, text) => {
      const index = new EqualityIndex(["cn", "name", "objectclass"], standardSchema);
      for (const [i, entry] of held.entries()) index.set(i + 1, runToCompletion(index.termsOf(entry)));
      const matches = range(held.length).filter((i) => compileFilter(text, standardSchema).matches(held[i]));
      expect(runToCompletion(index.candidatesFor(parseFilter(text))) ?? range(99)).toEqual(
        expect.arrayContaining(matches.map((i) => i + 1)),
      );
    }),
    { numRuns: 500 },
  );
});

test("an AND takes its rarest indexed part, and an OR needs an index for each", () => {
  const index = new EqualityIndex(["uid", "ou"], standardSchema);
  for (const i of range(100)) {
    const attributes = Object.entries({ uid: `u${i}`, ou: "all" }).map(([name, value]) => ({
      name,
      values: [value],
      binaryValues: [],
    }));
    index.set(i + 1, runToCompletion(index.termsOf({ dn: "o=t", attributes })));
  }
  const candidates = (text) => runToCompletion(index.candidatesFor(parseFilter(text)));
  expect(candidates("(&(ou=all)(sn=x)(|(uid=U1)(uid=u2)))")).toEqual([2, 3]);
  expect(candidates("(|(uid=u1)(sn=x))")).toBeUndefined();
});
