import { expect, test } from "vitest";
import { NONE } from "../../../../src/columns/column.js";
import { runToCompletion } from "../../../../src/ldap/work.js";
import { UuidToDnIndex } from "../../../../src/sources/directory/feeds/uuid-to-dn-index.js";
import { dnOf } from "../../../support/cache.js";

const uuid = (number) => Buffer.alloc(16, number);

test.each([1, 2])("DNs that share a key are moved together, and entry %i is removed alone", (gone) => {
  const index = new UuidToDnIndex();
  for (const [i, dn] of ["ou=a", "uid=weiß,ou=a", "uid=weiss,ou=a"].entries()) index.add(uuid(i), dnOf(dn));
  runToCompletion(index.move(index.find(uuid(0)), dnOf("ou=b")));
  const dns = [1, 2].map((i) => index.dnOf(index.find(uuid(i))));
  expect(dns).toEqual(["uid=weiß,ou=b", "uid=weiss,ou=b"].map(dnOf));

  index.beginRound();
  for (const i of [0, 3 - gone]) index.markPresent(index.find(uuid(i)));
  const absentees = [...index.absentees()].filter((row) => row !== NONE);
  expect(absentees).toEqual([index.named(dns[gone - 1])]);
  index.remove(absentees[0]);
  expect([index.size, index.find(uuid(gone)), index.countAt(dns[0].key)]).toEqual([2, NONE, 1]);
  expect(index.named(dns[2 - gone])).toBe(index.find(uuid(3 - gone)));
});
