import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { dnKey } from "../../src/ldap/dn/dn.js";
import { compileFilter } from "../../src/ldap/filter/filter-compiler.js";
import { LdapError } from "../../src/ldap/ldap-error.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";

const read = (name) => JSON.parse(readFileSync(new URL(name, import.meta.url), "utf8"));

describe("DNs recorded from OpenLDAP", () => {
  const { equal, invalid } = read("dn-cases.json");

  test("each group of spellings has one key, and no two groups share one", () => {
    const keys = equal.map((group) => [...new Set(group.map((dn) => dnKey(dn, standardSchema)))]);
    expect(keys.filter((group) => group.length !== 1)).toEqual([]);
    expect(new Set(keys.flat()).size).toBe(equal.length);
  });

  test.each(invalid)("%s is refused", (dn) => {
    expect(() => dnKey(dn, standardSchema)).toThrow(LdapError);
  });
});

describe("filters recorded from OpenLDAP", () => {
  const recorded = read("filter-cases.json");
  const entries = recorded.entries.map(({ dn, attributes }) => ({
    dn,
    attributes: attributes.map(({ name, values = [], binaryValues = [] }) => ({
      name,
      values,
      binaryValues: binaryValues.map((value) => Buffer.from(value, "base64")),
    })),
  }));

  test.each(recorded.cases)("$filter matches the same entries", ({ filter, matches }) => {
    const compiled = compileFilter(filter, standardSchema);
    const found = entries.filter((entry) => compiled.matches(entry)).map(({ dn }) => dn);
    expect(found.sort()).toEqual(matches);
  });
});
