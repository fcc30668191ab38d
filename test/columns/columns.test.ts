import fc from "fast-check";
import { expect, test } from "vitest";
import { BytesColumn } from "../../src/columns/bytes-column.js";
import { FloatColumn, IntColumn, NONE, Table } from "../../src/columns/column.js";
import { HashIndex } from "../../src/columns/hash-index.js";
import { RowPool } from "../../src/columns/row-pool.js";
import { scaled } from "../support/seed.js";

test.each([IntColumn, FloatColumn])("a column reads what was set, and zero elsewhere", (Column) => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.oneof(fc.nat(40), fc.nat(70_000)), fc.integer())), (writes) => {
      const column = new Column();
      const model = new Map(writes);
      for (const [row, value] of writes) column.set(row, value);
      for (const [row] of writes) {
        expect([column.get(row), column.get(row + 1)]).toEqual([model.get(row), model.get(row + 1) ?? 0]);
      }
    }),
  );
});

test("a hash index finds every row of a hash, as it grows and shrinks", () => {
  const hashes = fc.oneof(fc.integer({ min: -4, max: 4 }), fc.integer());
  fc.assert(
    fc.property(
      fc.array(fc.tuple(fc.integer({ min: 1, max: 80 }), hashes), { size: "large", maxLength: 300 }),
      (toggles) => {
        const index = new HashIndex();
        const model = new Map<number, number>();
        for (const [row, hash] of toggles) {
          if (model.delete(row)) {
            index.delete(row);
          } else {
            model.set(row, hash);
            index.add(row, hash);
          }
        }
        for (const [, hash] of toggles) {
          const found = new Set();
          for (let row = index.first(hash); row !== NONE; row = index.next(row)) found.add(row);
          expect(found).toEqual(new Set([...model].filter(([, its]) => its === hash).map(([row]) => row)));
        }
      },
    ),
  );
});

test("a bytes column keeps every row's bytes while others are deleted, and gives all memory back", () => {
  const lengths = fc.oneof({ arbitrary: fc.nat(12), weight: 8 }, fc.constantFrom(500, 70_000));
  fc.assert(
    fc.property(
      fc.array(fc.tuple(fc.integer({ min: 1, max: 120 }), lengths), { size: "large", maxLength: 400 }),
      (toggles) => {
        const column = new BytesColumn();
        const model = new Map<number, Buffer>();
        for (const [step, [row, length]] of toggles.entries()) {
          if (model.delete(row)) {
            column.delete(row);
          } else {
            model.set(row, Buffer.alloc(length, `${step};`));
            column.add(row, model.get(row));
          }
        }
        for (const [row, bytes] of model) {
          expect(bytes.equals(column.view(row))).toBe(true);
          column.delete(row);
        }
        expect(column.allocatedBytes).toBe(0);
      },
    ),
  );
});

test("a bytes column's memory follows its content down, even when every other row goes", () => {
  const column = new BytesColumn();
  for (let row = 1; row <= 40_000; row++) column.add(row, Buffer.alloc(500));
  for (let row = 1; row <= 40_000; row += 2) column.delete(row);
  expect(column.allocatedBytes).toBeLessThan(1.15 * 20_000 * BytesColumn.bytesFor(500));
});

test("a table keeps every cell while its pages are emptied, packed and filled again", () => {
  const rows = fc.integer({ min: 1, max: 40_000 });
  const sweep = fc.record({
    from: fc.oneof(fc.constant(1), rows),
    count: fc.oneof(fc.nat(100), rows),
    spared: fc.integer({ min: 2, max: 40 }),
    places: fc.constantFrom([0], [1], [0, 1], [0, 1]),
    isErasing: fc.constantFrom(true, true, false),
  });
  let packedCount = 0;
  fc.assert(
    fc.property(fc.array(sweep, { minLength: 6, maxLength: 12 }), (sweeps) => {
      const table = new Table(2);
      const columns = [new IntColumn(table), new IntColumn(table)];
      const model = [new Int32Array(80_001), new Int32Array(80_001)];
      const fill = { from: 1, count: 40_000, spared: 1000, places: [0, 1], isErasing: false };
      for (const [step, { from, count, spared, places, isErasing }] of [fill, ...sweeps].entries()) {
        const before = table.allocatedBytes;
        for (let row = from; row < from + count; row++) {
          for (const place of row % spared === 0 ? [] : places) {
            model[place][row] = isErasing ? 0 : -(100 * row + 2 * step + place);
            columns[place].set(row, model[place][row]);
          }
        }
        if (table.allocatedBytes < before) packedCount++;
        const wrongRows = model.map((cells, place) => cells.findIndex((cell, row) => columns[place].get(row) !== cell));
        expect(wrongRows).toEqual([-1, -1]);
      }
    }),
    { numRuns: scaled(25) },
  );
  expect(packedCount).toBeGreaterThan(10);
});

test("a table's memory follows its rows down, however scattered those that stay", () => {
  const table = new Table(1);
  const column = new IntColumn(table);
  const rows = Array.from({ length: 131_071 }, (_, i) => i + 1);
  for (const row of rows) column.set(row, row);
  for (const row of rows) if (row % 10 !== 0) column.set(row, 0);
  expect(table.allocatedBytes).toBeLessThanOrEqual(2 * 4 * 13_108);
  for (const row of rows) column.set(row, 0);
  expect(table.allocatedBytes).toBe(0);
});

test("a float column keeps fractions, large numbers and infinity", () => {
  const column = new FloatColumn();
  const values = [0.1, 2 ** 53 - 1, Infinity, -Infinity, Number.MIN_VALUE];
  for (const [i, value] of values.entries()) column.set(i + 1, value);
  expect(values.map((_, i) => column.get(i + 1))).toEqual(values);
});

test("a row pool gives the lowest free row", () => {
  fc.assert(
    fc.property(fc.uniqueArray(fc.integer({ min: 1, max: 3000 }), { size: "large" }), (released) => {
      const pool = new RowPool();
      for (let i = 0; i < 3000; i++) pool.take();
      for (const row of released) pool.release(row);
      const expected = [...released.toSorted((a, b) => a - b), 3001];
      expect(expected.map(() => pool.take())).toEqual(expected);
    }),
  );
});
