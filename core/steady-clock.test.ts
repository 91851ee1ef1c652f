import { expect, test } from "@jest/globals";
import { ManualClock } from "../test/support/manual-clock.ts";
import { SteadyClock } from "./steady-clock.ts";

const HOUR_MS = 3_600_000;

function clocks() {
  const wall = new ManualClock();
  const machine = { sleptMs: 0 };
  const steady = new SteadyClock(wall, () => wall.monotonic() + machine.sleptMs);
  return { wall, machine, steady, startMs: steady.now() };
}

test.each([HOUR_MS, -HOUR_MS])(
  "a step of %i ms does not move it, and a step back makes it the wall clock again",
  (stepMs) => {
    const { wall, steady, startMs } = clocks();
    wall.wallLeadMs += stepMs;
    wall.block(250);
    expect([steady.now() - startMs, steady.toWall(steady.now())]).toEqual([250, wall.now()]);
    wall.wallLeadMs -= stepMs;
    expect(steady.now()).toBe(wall.now());
  },
);

test("it follows a small adjustment, and counts the time that the machine slept", () => {
  const { wall, machine, steady, startMs } = clocks();
  wall.wallLeadMs += 300;
  expect(steady.now() - startMs).toBe(300);
  wall.wallLeadMs += HOUR_MS;
  machine.sleptMs += HOUR_MS;
  expect(steady.now() - startMs).toBe(HOUR_MS + 300);
});

test("it takes the steady time of a process whose wall clock was stepped", () => {
  const { wall, steady, startMs } = clocks();
  wall.wallLeadMs += HOUR_MS;
  const late = new SteadyClock(wall, () => wall.monotonic());
  late.agreeWith(wall.now(), steady.skewMs);
  expect(late.now()).toBe(startMs);
});
