// The mix of faults shows that a step of a clock makes nothing untrue. These show that work goes on through it.
import { afterEach, expect, test } from "@jest/globals";
import { until } from "../support/until.ts";
import { type Plane, startPlane } from "./plane.ts";
import { watchDevices } from "./watched-devices.ts";

const HOUR_MS = 3_600_000;

let plane: Plane;
afterEach(() => plane?.stop());

test.each([
  ["every clock", "forward", [0, 1, 2], HOUR_MS],
  ["every clock", "back", [0, 1, 2], -HOUR_MS],
  ["one dispatcher's clock", "forward", [0], HOUR_MS],
  ["one dispatcher's clock", "back", [0], -HOUR_MS],
])(
  "calls, a lock and a schedule outlast a step of %s an hour %s",
  async (_which, _way, stepped, shiftMs) => {
    plane = await startPlane({ dispatchers: 2, registries: 1 });
    const urls = plane.cluster.dispatchers.map(({ url }) => url);
    const clients = urls.map(plane.connect);
    const [fleet] = clients;
    const watched = [await watchDevices(plane, 0, "near", 1), await watchDevices(plane, 1, "far", 1)];
    let ticks = 0;
    let finish: () => void;
    const functions = {
      tick: { handler: () => ++ticks },
      slow: { handler: () => new Promise<void>((resolve) => (finish = resolve)) },
    };
    await plane.attach({ id: "worker", functions }, { url: urls[1] });
    await fleet.schedules.create("function(tick)", {}, { everyMs: 500 });
    await fleet.state.lock("door", { leaseMs: 600_000 });
    const slow = fleet.invokeMany("function(slow)", {}, { timeoutMs: 60_000 });
    slow.catch(() => {});
    await until("the slow call is running", () => finish);

    for (const at of stepped) plane.clocks[at].shift(shiftMs);
    const [ticksBefore, steppedAt] = [ticks, performance.now()];
    await until("the schedule has ticked four more times", () => ticks >= ticksBefore + 4);

    expect(ticks - ticksBefore).toBeLessThanOrEqual((performance.now() - steppedAt) / 500 + 2);
    for (const client of clients) {
      expect((await client.invokeMany("function(estop)")).counts).toEqual({ succeeded: 2 });
      await expect(client.state.lock("door")).rejects.toMatchObject({ code: "conflict" });
    }
    finish();
    expect((await slow).counts).toEqual({ succeeded: 1 });
    expect(watched.flatMap(({ drops }) => drops)).toEqual([]);
  },
  90_000,
);
