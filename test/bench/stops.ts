// An emergency stop on a busy control plane, and what guards cost a call that they do not match.
import { setTimeout as sleep } from "node:timers/promises";
import type { Fleet } from "fleetcall";
import { invoke } from "./calls.ts";
import { collect, expectCount, type Samples, times } from "./samples.ts";
import { addGuards, type System, withSystem } from "./system.ts";
import { deviceIds, type Plan } from "./workload.ts";

const GUARDS = 100;
/** The two ways take turns, so that a drift of the machine's speed falls on both. */
const TURNS = 12;
const EVENT_EVERY_MS = 10;

/** From the request to the start of the slowest stop function, by the machine's clock. */
async function stopAll(fleet: Fleet, count: number): Promise<number> {
  const sentAtMs = Number(process.hrtime.bigint()) / 1e6;
  const { guard_id, results } = await fleet.estop("device(category:robot)", { timeoutMs: 60_000 });
  expectCount("stopped devices", results.length, count);
  await fleet.guards.release(guard_id);
  return Math.max(...results.map(({ result }) => Number(result))) - sentAtMs;
}

/** Has every camera return its image, over and over, for as long as `work` takes. */
async function whileSnapping<Value>(fleet: Fleet, cameras: number, work: () => Promise<Value>): Promise<Value> {
  let running = true;
  const snapping = (async () => {
    while (running) {
      const { correlation_id } = await fleet.broadcast("function(snap)", {}, { timeoutMs: 120_000 });
      let counts;
      // Reading the images back would load this process, which times the stops.
      do ({ counts } = await fleet.getOperation(correlation_id));
      while (counts.pending && (await sleep(20, true)));
      expectCount("images", counts.succeeded, cameras);
    }
  })();
  const [value] = await Promise.all([work().finally(() => (running = false)), snapping]);
  return value;
}

async function measureGuards(fleet: Fleet, plan: Plan): Promise<Samples> {
  const invokes = () => times(Math.ceil(plan.calls / 16), () => invoke(fleet));
  const samples = { "invoke unguarded": [], "invoke guarded": [] };
  for (let turn = 0; turn < Math.min(TURNS, 2 * plan.rounds); turn++) {
    samples["invoke unguarded"].push(...(await invokes()));
    const guards = await addGuards(fleet, GUARDS);
    samples["invoke guarded"].push(...(await invokes()));
    await Promise.all(guards.map(({ guard_id }) => fleet.guards.release(guard_id)));
  }
  return samples;
}

async function measureOn(system: System, plan: Plan): Promise<Samples> {
  const { fleet } = system;
  const [robots, cameras] = await Promise.all([system.deviceProcess(), system.deviceProcess()]);
  const cameraIds = deviceIds(Math.ceil(plan.small / 20)).map((id) => `camera-${id}`);
  await Promise.all([robots.attach(deviceIds(plan.small), 0, "robot"), cameras.attach(cameraIds, 0, "camera")]);
  const guarded = await measureGuards(fleet, plan);
  const stops = () => collect(plan.rounds, () => stopAll(fleet, plan.small));
  const idle = await stops();
  await cameras.call("flood", EVENT_EVERY_MS);
  const loaded = await whileSnapping(fleet, cameraIds.length, stops);
  await cameras.call("flood");
  return { ...guarded, "stop idle": idle, "stop under load": loaded };
}

export const measureStops = (plan: Plan): Promise<Samples> =>
  withSystem(plan, (system) => measureOn(system, plan), { guards: 0 });
