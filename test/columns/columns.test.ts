import fc from "fast-check";
import { expect, test } from "vitest";
import { BytesColumn } from "../../src/columns/bytes-column.js";
import { FloatColumn, IntColumn, NONE } from "../../src/columns/column.js";
import { HashIndex } from "../../src/columns/hash-index.js";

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
