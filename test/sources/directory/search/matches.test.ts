import { expect, test } from "vitest";
import { Matches } from "../../../../src/sources/directory/search/matches.js";
import { range } from "../../../support/sidecar.js";

function openMatches() {
  const meter = {
    isMemoryLow: false,
    isContended: true,
    heldBytes: 0,
    hold: (bytes) => (meter.heldBytes += bytes),
    release: (bytes) => (meter.heldBytes -= bytes),
  };
  const sent = [];
  const matches = new Matches(
    (encoded) => [sent.push(encoded)],
    { sizeLimit: 0, meter },
    (dn) => dn,
  );
  const addFirst = (count) => range(count).map((i) => [...matches.add(`cn=${i}`, i)]);
  return { meter, sent, matches, addFirst };
}

test("when memory is short, a long search forgets what it sent, and fails only if it must resume", () => {
  const { meter, sent, matches, addFirst } = openMatches();
  meter.isMemoryLow = true;
  addFirst(3000);
  expect([sent, meter.heldBytes]).toEqual([range(3000), 0]);
  expect(() => matches.resume()).toThrow(/memory was too short/);
});

test("a search that has resumed sends nothing twice, however short memory becomes", () => {
  const { meter, sent, matches, addFirst } = openMatches();
  addFirst(2000);
  expect(matches.resume()).toBe(true);
  meter.isMemoryLow = true;
  addFirst(3000);
  addFirst(3000);
  expect(sent).toEqual(range(3000));
});
