import fc from "fast-check";
import { expect, test } from "vitest";
import { EqualityIndex } from "../../../src/cache/index/equality-index.js";
import { Postings } from "../../../src/cache/index/postings.js";
import { compileFilter } from "../../../src/ldap/filter/filter-compiler.js";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { range } from "../../support/sidecar.js";

test("postings hold what a plain list of pairs does, whatever lists are being filled or freed", () => {
  const hashes = fc.array(fc.nat(4), { maxLength: 4 });
  const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 6 }), hashes, fc.boolean()), { maxLength: 60 });
  fc.assert(
    fc.property(steps, (drawn) => {
      const postings = new Postings();
      const unfreed = [];
      let pairs = [];
      const check = () => {
        for (const sought of range(5))
          expect(postings.slotsOf(sought)).toEqual(pairs.filter(([, hash]) => hash === sought).map(([slot]) => slot));
      };
      for (const [slot, added, frees] of drawn) {
        const list = postings.openList();
        for (const hash of added) postings.add(list, hash);
        check();
        unfreed.push(postings.detach(slot), postings.attach(list, slot) ? 0 : list);
        pairs = [...pairs.filter(([other]) => other !== slot), ...added.map((hash) => [slot, hash])];
        check();
        if (!frees) continue;
        for (const each of unfreed.splice(0)) if (each !== 0) runToCompletion(postings.free(each));
        for (const sought of range(5)) expect(postings.countOf(sought)).toBe(postings.slotsOf(sought).length);
      }
    }),
  );
});

function add(index: EqualityIndex, slot: number, entry) {
  const list = index.postings.openList();
  runToCompletion(index.fill(list, entry));
  index.postings.attach(list, slot);
}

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
      for (const [i, entry] of held.entries()) add(index, i + 1, entry);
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
    add(index, i + 1, { dn: "o=t", attributes });
  }
  const candidates = (text) => runToCompletion(index.candidatesFor(parseFilter(text)));
  expect(candidates("(&(ou=all)(sn=x)(|(uid=U1)(uid=u2)))")).toEqual([2, 3]);
  expect(candidates("(|(uid=u1)(sn=x))")).toBeUndefined();
});
