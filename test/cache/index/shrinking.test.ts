import { expect, test, vi } from "vitest";
import { Table } from "../../../src/columns/column.js";
import { standardSchema } from "../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { checkInvariants, dnOf, openCache, putOf, refOf } from "../../support/cache.js";
import { range } from "../../support/sidecar.js";

// The hash's random seed decides where rows land, and so which pages are just empty enough to shrink.
vi.mock("node:crypto", async (original) => {
  const { SEED } = await import("../../support/seed.js");
  return { ...(await original()), randomInt: () => SEED };
});

const COUNT = 65_000;
const dn = (i: number) => `cn=${i},o=t`;

/** The memory of every table that can be reached from `root`, so that a column added later is counted too. */
function tableBytesOf(root: object): number {
  const found = new Set<object>([root]);
  let bytes = 0;
  for (const each of found) {
    if (each instanceof Table) bytes += each.allocatedBytes;
    else if (!ArrayBuffer.isView(each))
      for (const value of Object.values(each)) if (typeof value === "object" && value !== null) found.add(value);
  }
  return bytes;
}

test("the index gives its rows back when scattered entries leave, and finds the rest as it grows again", async () => {
  const { cache, read } = await openCache([{ maxEntries: COUNT }]);
  cache.fetched.indexBy(["uid"], standardSchema);
  function put(i: number) {
    const entry = { dn: dn(i), attributes: [{ name: "uid", values: [`${i}`], binaryValues: [] }] };
    function* store(terms) {
      yield void cache.put(putOf(dn(i), `${i}`, { ref: refOf(i), ttlMs: 1000 + i, fetchedAt: 1, terms }));
    }
    runToCompletion(cache.fetched.withTermsOf(entry, store));
  }
  // The first half is evicted, which fills the policy's ghost queue.
  for (const i of range(2 * COUNT)) put(i);
  const bytesOfIndex = () => tableBytesOf([cache.index, cache.fetched]);
  const peakBytes = bytesOfIndex();

  for (let i = COUNT; i < 2 * COUNT; i += 3) read(dn(i));
  const stays = (i: number) => i >= COUNT && i % 20 === 0;
  for (const i of range(2 * COUNT)) if (!stays(i)) cache.remove(dnOf(dn(i)));
  expect(bytesOfIndex() / peakBytes).toBeLessThan(0.1);
  checkInvariants(cache);

  for (const i of range(20_000)) put(i);
  const isWrong = (i: number) => read(dn(i)) !== (i < 20_000 || stays(i) ? `${i}` : undefined);
  expect(range(2 * COUNT).filter(isWrong)).toEqual([]);
  expect(bytesOfIndex() / peakBytes).toBeLessThan(0.6);
  checkInvariants(cache);
}, 180_000);
