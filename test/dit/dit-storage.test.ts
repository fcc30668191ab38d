import fc from "fast-check";
import { expect, test } from "vitest";
import { DitMap } from "../../src/dit/dit-map.js";
import { DitStorage } from "../../src/dit/dit-storage.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { range } from "../support/sidecar.js";

const DNS = ["", "o=t", "O=T", "ou=a,o=t", "cn=1,ou=a,o=t", "cn=2,ou=b,o=t", "o=u"];
const step = fc.tuple(
  fc.nat(2),
  fc.constantFrom("swap", "swap", "take", "deleteSubtree"),
  fc.constantFrom(...DNS),
  fc.nat(9),
);

const viewOf = (map) =>
  DNS.map((dn) => [
    ...[map.size, map.get(dn), map.baseOf(dn), map.hasSubtree(dn), map.hasSubordinate(dn)],
    ...["subtree", "children", "closestSubordinates", "computeChildrenDns"].map((listing) => [...map[listing](dn)]),
  ]);

test("maps that share a storage act as maps of their own do, and account for all of it", () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 25 }), (steps) => {
      const storage = new DitStorage();
      const emptyBytes = storage.bytes;
      const shared = range(3).map(() => new DitMap([], standardSchema, storage));
      const own = range(3).map(() => new DitMap());
      for (const [i, method, dn, value] of steps)
        expect(shared[i][method](dn, value)).toEqual(own[i][method](dn, value));
      expect(shared.map(viewOf)).toEqual(own.map(viewOf));
      expect(shared.reduce((sum, map) => sum + map.treeBytes, emptyBytes)).toBe(storage.bytes);
      for (const map of shared) map.clear();
      expect([storage.bytes, ...shared.map((map) => map.treeBytes)]).toEqual([emptyBytes, 0, 0, 0]);
    }),
  );
});

test("a paused listing of a cleared map shows nothing of the map that has taken its rows", () => {
  const storage = new DitStorage();
  const first = new DitMap(
    DNS.map((dn) => [dn, "first"]),
    standardSchema,
    storage,
  );
  const listing = first.values();
  listing.next();
  first.clear();
  new DitMap(
    DNS.map((dn) => [dn, "second"]),
    standardSchema,
    storage,
  );
  expect([...listing]).toEqual([]);
});
