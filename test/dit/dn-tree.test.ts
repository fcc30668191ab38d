import fc from "fast-check";
import { expect, test } from "vitest";
import { NONE } from "../../src/columns/column.js";
import { DnTree } from "../../src/dit/dn-tree.js";

const keys = fc
  .array(fc.constantFrom("o=a", "o=ab", "o=b"), { minLength: 1, maxLength: 3 })
  .map((rdns) => rdns.join(","));

test("find agrees with a walk down from the root, whatever the guess", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom("add", "add", "prune", "detach"), keys)), keys, (steps, sought) => {
      const tree = new DnTree(() => false);
      for (const [step, key] of steps) {
        const node = tree.findOrAdd(key);
        if (step !== "add") tree[step](node);
        else expect(tree.guessNodes(Buffer.from(key.toUpperCase()), [0, key.length])).not.toEqual([NONE]);
      }
      const closest = tree.findClosest(sought);
      const expected = tree.keyOf(closest) === sought ? closest : NONE;
      for (let guess = 0; guess < 40; guess++) expect(tree.find(sought, guess)).toBe(expected);
    }),
  );
});
