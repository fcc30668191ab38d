import { expect, test } from "vitest";
import { Compactor } from "../../../../src/cache/stores/disk/compactor.js";
import { eventually } from "../../../support/sidecar.js";

const MIB = 2 ** 20;

function compacting(level1TableBytes = 0) {
  const endings: (() => void)[] = [];
  const database = { isUsable: true, level1TableBytes, compact: () => new Promise((end) => endings.push(end)) };
  const compactor = new Compactor(database);
  compactor.added(100 * MIB);
  compactor.deleted(1, 20 * MIB);
  compactor.deleted(1000, 20 * MIB);
  return { compactor, database, endings };
}

test("writers that outrun a compaction wait for its current part, and no longer", async () => {
  const { compactor, endings } = compacting();
  compactor.added(8 * MIB);
  compactor.deleted(2000, 30 * MIB);
  expect(compactor.roomToWrite()).toBeUndefined();
  compactor.added(1);
  const waiting = compactor.roomToWrite();
  expect(waiting).toBeInstanceOf(Promise);
  endings[0]();
  await waiting;
  await eventually(() => expect([endings.length, compactor.roomToWrite()]).toEqual([2, undefined]));
});

test("a part begins once LevelDB has caught up with its own work", async () => {
  const { database, endings } = compacting(50 * MIB);
  expect(endings).toEqual([]);
  database.level1TableBytes = 10 * MIB;
  await eventually(() => expect(endings).toHaveLength(1));
});
