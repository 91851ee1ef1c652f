import { expect, test } from "@jest/globals";
import { ManualClock } from "../../../test/support/manual-clock.ts";
import { mixedFleet } from "./mixed-fleet.ts";

test("the same size gives the same fleet, whose devices share their functions and not their state", () => {
  const { definitions } = mixedFleet(1000);
  expect(JSON.stringify(mixedFleet(1000).definitions)).toBe(JSON.stringify(definitions));
  expect(new Set(definitions.map(({ id }) => id)).size).toBe(1000);
  expect(new Set(definitions.map(({ status }) => status)).size).toBe(1000);
  expect(new Set(definitions.map(({ functions }) => functions)).size).toBe(4);
  expect(definitions.filter(({ status }) => !(status.battery >= 10 && status.battery <= 100))).toEqual([]);
});

test.each([
  [40, 5],
  [1000, 25],
])("%i devices fill a square of %i seats a side", (size, side) => {
  const phones = mixedFleet(size).definitions.filter(({ id }) => id.startsWith("phone"));
  expect(phones.map(({ status }) => [status.seat_row, status.seat_col])).toEqual(
    Array.from({ length: side * side }, (_, at) => [Math.floor(at / side), at % side]),
  );
});

test.each([
  [1, 5, 1],
  [40, 50, 10],
  [10_000, 100, 100],
])("in ten seconds, %i devices emit %i events from %i sources", async (size, events, sources) => {
  const clock = new ManualClock();
  const emitters = [];
  const { definitions, animate } = mixedFleet(size);
  animate(
    definitions.map(({ id }) => ({ id, emit: () => emitters.push(id) })),
    clock,
  );
  await clock.advance(10_000);
  expect([emitters.length, new Set(emitters).size]).toEqual([events, sources]);
});
