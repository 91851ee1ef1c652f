import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, expect, test } from "@jest/globals";
import type { Fleet } from "fleetcall";
import { canPartition } from "../support/network.ts";
import { until } from "../support/until.ts";
import { ignoreRefusal, persistently } from "./errors.ts";
import { type Plane, startPlane } from "./plane.ts";
import { watchDevices, type WatchedDevices } from "./watched-devices.ts";

/** Long enough for both sides to have dropped the other's lease, and for NATS to have dropped its routes. */
const CUT_MS = 15_000;
/** A lease and a little more: by then each side has acted on all that it believed while they were apart. */
const AFTERMATH_MS = 8000;

let plane: Plane;
afterEach(() => plane?.stop());

async function stopsAll(fleet: Fleet, { selector, ids }: WatchedDevices): Promise<boolean> {
  return (await fleet.invokeMany(selector, {}, { timeoutMs: 3000 }).catch(ignoreRefusal))?.succeeded === ids.length;
}

/** Sends a stop five times a second while `work` runs. Resolves to how each ended. */
async function stoppingDuring(fleet: Fleet, selector: string, work: Promise<void>): Promise<unknown[]> {
  let working = true;
  const endings = [];
  const worked = work.finally(() => (working = false));
  worked.catch(() => {});
  while (working) {
    const stopping = fleet.invokeMany(selector);
    endings.push(stopping.then(({ counts }) => counts, String));
    await sleep(200);
  }
  await worked;
  return Promise.all(endings);
}

(canPartition() ? test : test.skip)(
  "when a NATS node and its dispatcher return from a partition, the other side's devices notice nothing",
  async () => {
    plane = await startPlane({ natsNodes: 3, dispatchers: 2, registries: 1, nodeOf: [0, 2, 1], partitionable: true });
    const [healthy, severed] = await Promise.all([
      watchDevices(plane, 0, "healthy", 20),
      watchDevices(plane, 1, "severed", 5),
    ]);
    const [fleet, beyond] = plane.cluster.dispatchers.map(({ url }) => plane.connect(url));
    const connected = async () => (await stopsAll(fleet, severed)) && (await stopsAll(beyond, healthy));
    await until("each dispatcher reaches the other's devices", connected);
    const lifecycle = fleet.subscribe("event([device_online,device_offline])");
    await lifecycle.ready;

    const cutAndHeal = async () => {
      plane.hosts[2].cutOff();
      const seenOffline = async () =>
        (await fleet.getDeviceStatus(severed.ids[0]).catch(ignoreRefusal))?.online === false;
      await Promise.all([sleep(CUT_MS), until("the cut-off side's devices are offline", seenOffline)]);
      plane.hosts[2].rejoin();
      await until("the cut-off side's devices can be called again", () => stopsAll(fleet, severed), 90_000);
      await sleep(AFTERMATH_MS);
    };
    healthy.stops.fill(0);
    const endings = await stoppingDuring(fleet, healthy.selector, cutAndHeal());

    expect(healthy.drops).toEqual([]);
    expect(endings).toEqual(endings.map(() => ({ succeeded: healthy.ids.length })));
    expect(healthy.stops).toEqual(healthy.ids.map(() => endings.length));
    await until("each dispatcher reaches the other's devices again", connected);

    // Whatever the returning dispatcher had to say comes before this device's event.
    await persistently(() => beyond.broadcast(severed.selector));
    await watchDevices(plane, 1, "latecomer", 1);
    const saidOffline = [];
    for await (const { device_id, event } of lifecycle) {
      if (device_id === "latecomer-0") break;
      if (event === "device_offline" && healthy.ids.includes(device_id)) saidOffline.push(device_id);
    }
    expect(saidOffline).toEqual([]);
  },
  240_000,
);
