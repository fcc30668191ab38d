import { expect, test } from "vitest";
import { MAX_SEEN_DNS, SeenDns } from "../../../../src/sources/directory/client/seen-dns.js";

test("it knows every DN up to its limit, and says when it has left one out", () => {
  const seen = new SeenDns();
  const dns = Array.from({ length: MAX_SEEN_DNS }, (_, i) => `cn=${i}`);
  expect(dns.every((dn) => seen.add(dn))).toBe(true);
  expect(seen.hasAll).toBe(true);
  expect([seen.add("CN=0"), seen.hasAll]).toEqual([true, false]);
  expect(dns.some((dn) => seen.add(dn))).toBe(false);
});
