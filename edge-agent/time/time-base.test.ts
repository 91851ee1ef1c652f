import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { systemClock } from "../../core/clock.ts";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { schedulerOf } from "./scheduler.ts";
import { TimeBase, timeBaseFor } from "./time-base.ts";

function roundTrip(clock: ManualClock, time: TimeBase, leadMs: number, outMs: number, backMs: number) {
  const askedAtMs = clock.monotonic();
  clock.block(outMs + backMs);
  time.measure(askedAtMs, askedAtMs + outMs + leadMs);
}

test("the error is within the stated uncertainty, which the lowest round trip bounds", () => {
  const delay = fc.integer({ min: 0, max: 200 });
  const property = fc.property(fc.array(fc.tuple(delay, delay), { minLength: 1, maxLength: 12 }), (trips) => {
    const clock = new ManualClock();
    const time = new TimeBase(clock);
    for (const [outMs, backMs] of trips) roundTrip(clock, time, 5000, outMs, backMs);
    const { uncertaintyMs } = time.report()!;
    expect(Math.abs(time.now() - clock.monotonic() - 5000)).toBeLessThanOrEqual(uncertaintyMs + 1e-6);
    expect(uncertaintyMs).toBeLessThanOrEqual(Math.min(...trips.map(([out, back]) => out + back)) / 2 + 0.25);
  });
  fc.assert(property, { seed: 1 });
});

test("it follows a control plane whose clock was set", () => {
  const clock = new ManualClock();
  const time = new TimeBase(clock);
  roundTrip(clock, time, 5000, 1, 1);
  roundTrip(clock, time, 9000, 20, 20);
  expect(time.now() - clock.monotonic()).toBe(9000);
});

test("a round trip that spans a sleep is not believed", () => {
  const clock = new ManualClock();
  const time = new TimeBase(clock);
  roundTrip(clock, time, 5000, 1, 1);
  clock.wallLeadMs += 60_000;
  roundTrip(clock, time, 5000, 1, 1);
  expect([time.trusted(), time.now() - clock.monotonic()]).toEqual([false, 65_000]);
});

test("devices share an estimate by clock and URL", () => {
  const clock = new ManualClock();
  const time = timeBaseFor(clock, "a");
  expect(
    [timeBaseFor(clock, "a"), timeBaseFor(clock, "b"), timeBaseFor(new ManualClock(), "a")].map(
      (other) => other === time,
    ),
  ).toEqual([true, false, false]);
});

test("on the real clock, tasks run in order and never early", async () => {
  const time = new TimeBase(systemClock);
  time.measure(systemClock.monotonic(), 0);
  const startMs = time.now();
  const ran: [number, boolean][] = [];
  const hold = (inMs: number) =>
    new Promise((done) =>
      schedulerOf(systemClock).hold(time, startMs + inMs, () => done(ran.push([inMs, time.now() >= startMs + inMs]))),
    );
  await Promise.all([20, 10.5, 1, 10, 10.5].map(hold));
  expect(ran).toEqual([1, 10, 10.5, 10.5, 20].map((inMs) => [inMs, true]));
});
