import { expect, test } from "vitest";
import { Reservation, SharedReservation } from "../../../src/runtime/memory/meter.js";

function newMeter() {
  const meter = { bytes: 0, hold: (bytes) => (meter.bytes += bytes), release: (bytes) => (meter.bytes -= bytes) };
  return meter;
}

test("a reservation counts only its latest size", () => {
  const meter = newMeter();
  const reservation = new Reservation(meter);
  expect([5, 9, 2, 0].map((bytes) => reservation.set(bytes) ?? meter.bytes)).toEqual([5, 9, 2, 0]);
});

test("shared memory counts once, and passes on when its holder leaves", () => {
  const meters = [newMeter(), newMeter(), newMeter()];
  const shared = new SharedReservation(7);
  for (const meter of meters) shared.join(meter);
  const after = (leaver) => shared.leave(meters[leaver]) ?? meters.map(({ bytes }) => bytes).join();
  expect([after(1), after(0), after(2)]).toEqual(["7,0,0", "0,0,7", "0,0,0"]);
});
