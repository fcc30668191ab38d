import { expect, test, vi } from "vitest";
import { parseFilter } from "../../../../src/ldap/filter/filter-parser.js";
import { standardSchema } from "../../../../src/ldap/schema/schema.js";
import { DynamicGroupIndex } from "../../../../src/sources/directory/groups/dynamic-group-index.js";
import { parseMemberUrl } from "../../../../src/sources/directory/groups/member-url.js";
import { dnOf, keyOf } from "../../../support/cache.js";

const url = (rest) => parseMemberUrl(`ldap:///${rest}`, standardSchema);

test.each([
  ["o=t", "o=t", "base", ""],
  ["ou=a%20b,o=t?cn?ONE?(cn=%C3%9F%3F)", "ou=a b,o=t", "one_level", "(cn=ß?)"],
  ["??children?(cn=100%)", "", "subtree", "(cn=100%)"],
])("the URL %s is read", (rest, base, scope, filter) => {
  expect(url(rest)).toMatchObject({ base: dnOf(base), scope, filter: parseFilter(filter) });
});

test("a URL keeps its scope without a readable filter, but not without a base", () => {
  expect([url("o=t??sub?(("), url("nonsense")]).toMatchObject([{ scope: "subtree", filter: undefined }, undefined]);
});

test("a group covers the scope of its present URLs", () => {
  const index = new DynamicGroupIndex(Infinity, () => {});
  const covering = (dn) => index.covering(keyOf(dn)).map(({ text }) => text);
  index.set(dnOf("cn=one"), [url("o=t??one")]);
  index.set(dnOf("cn=sub"), [url("o=t??sub"), url("ou=a,o=t??sub")]);
  expect(["o=u", "ou=a,o=t", "cn=x,ou=a,o=t"].map(covering)).toEqual([[], ["cn=sub", "cn=one"], ["cn=sub"]]);
  expect(index.set(dnOf("cn=sub"), [])).toHaveLength(2);
  expect(covering("ou=a,o=t")).toEqual(["cn=one"]);
});

test("a group for which there is no room is reported", () => {
  const onFull = vi.fn();
  const index = new DynamicGroupIndex(2000, onFull);
  for (const name of ["a", "a", "b"]) index.set(dnOf(`cn=${name}`), [url("o=t")]);
  expect([index.covering(keyOf("o=t")), onFull.mock.calls.length]).toEqual([[dnOf("cn=a")], 1]);
});
