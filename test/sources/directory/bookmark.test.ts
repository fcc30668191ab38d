import { expect, test } from "vitest";
import { Backends } from "../../../src/cache/backends.js";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { fingerprintOf, resumeFromBookmark } from "../../../src/sources/directory/bookmark.js";
import { decodeEntry, encodeEntry } from "../../../src/wire/encoded-entry.js";
import { dnOf, openCache } from "../../support/cache.js";

const settings = { urls: ["ldap://a"], base: dnOf("o=t"), attributes: ["*"], ttlMs: 1000, staleIfErrorMs: 0 };
const attribute = (name) => ({ name, values: ["v"], binaryValues: [] });

test("entries that an earlier version stored are kept, without what has since become a secret", async () => {
  const { cache, clock, scheduler } = await openCache([{}]);
  const backends = new Backends(cache);
  const expiresAt = clock.now() + 500;
  for (const dn of ["cn=a,o=t", "cn=a,o=elsewhere"]) {
    const encoded = encodeEntry({ dn, attributes: ["cn", "msFVE-RecoveryPassword"].map(attribute) });
    cache.restore(dn, { encoded, ref: undefined, expiresAt, hasOwnTtl: false });
  }
  cache.reservedBase = "o=t";
  backends.setBookmark("upstream", JSON.stringify({ baseDn: "o=t", terms: fingerprintOf(settings), verifiedAt: 7 }));

  expect(await resumeFromBookmark({ cache, backends, schema, scheduler }, { ...settings, maxAgeMs: 1 })).toBe(7);
  const namesAt = (key) => decodeEntry(cache.peek(key).encoded).attributes.map(({ name }) => name);
  expect([namesAt("cn=a,o=t"), namesAt("cn=a,o=elsewhere")]).toEqual([["cn"], ["cn", "msFVE-RecoveryPassword"]]);
  expect(cache.infoOf("cn=a,o=t")).toMatchObject({ expiresAt, fetchedAt: 0 });
});
