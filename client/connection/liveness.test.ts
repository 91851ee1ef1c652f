import { expect, test } from "@jest/globals";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { HASTY, Liveness } from "./liveness.ts";

function silentConnection() {
  const clock = new ManualClock();
  const watched = {
    bytesRead: 0,
    patience: HASTY,
    probes: 0,
    deadAtMs: undefined as number,
    probe: () => (watched.probes++, new Promise(() => {})),
    onDead: () => ((watched.deadAtMs = clock.monotonic()), liveness.rest()),
  };
  const liveness = new Liveness(clock, watched);
  return { clock, watched, liveness };
}

test("a request that meets silence is followed by one probe, and then the connection is given up", async () => {
  const { clock, watched, liveness } = silentConnection();
  liveness.expect();
  await clock.advance(60_000);
  expect([watched.probes, watched.deadAtMs, clock.timers.size]).toEqual([1, 5000, 0]);
});

test("any bytes keep a connection whose probe is stuck behind them", async () => {
  const { clock, watched, liveness } = silentConnection();
  liveness.expect();
  for (let second = 0; second < 60; second += 3, watched.bytesRead++) await clock.advance(3000);
  expect(watched.deadAtMs).toBeUndefined();
});

test("a process that was frozen does not blame its connection", async () => {
  const { clock, watched, liveness } = silentConnection();
  liveness.expect();
  clock.block(600_000);
  await clock.advance(1000);
  expect(watched.deadAtMs).toBeUndefined();
});

test("bytes that came long ago do not verify a connection", async () => {
  const { clock, watched, liveness } = silentConnection();
  watched.bytesRead++;
  await clock.advance(60_000);
  const verifying = liveness.verify();
  await clock.advance(2000);
  expect(await verifying).toBe(false);
});
