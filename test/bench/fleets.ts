// fleetcall itself, through its client.
import type { Fleet } from "fleetcall";
import { collect, expectCount, type Samples, timed, times } from "./samples.ts";
import { type System, withSystem } from "./system.ts";
import { deviceIds, type Plan } from "./workload.ts";

const WRONG_BY_UP_TO_MS = 5 * 60_000;

async function broadcast(fleet: Fleet, name: string, count: number, fireInMs?: number) {
  const timing = fireInMs ? ({ fireInMs, onLate: "fire" } as const) : {};
  const { correlation_id } = await fleet.broadcast(`function(${name})`, {}, timing);
  const { counts, replies } = await fleet.awaitReplies(correlation_id, { timeoutMs: 60_000 });
  expectCount("replies", counts.succeeded, count);
  return replies;
}

/** From the first handler's start to the last one's, by the machine's clock and not by what the devices report. */
async function spread(fleet: Fleet, count: number): Promise<number> {
  const marks = (await broadcast(fleet, "mark", count, 300 + count / 4)).map((reply) => reply.success && reply.result);
  return Math.max(...(marks as number[])) - Math.min(...(marks as number[]));
}

async function invoke(fleet: Fleet): Promise<void> {
  expectCount("results", Number((await fleet.invoke("device(unit-1).function(ping)")).success), 1);
}

/** Attaches a fleet, and takes what is measured at both sizes. */
async function measureFleet(size: "small" | "large", plan: Plan, system: System) {
  const { fleet } = system;
  const devices = await system.deviceProcess();
  const emptyKilobytes = system.dispatcherKilobytes();
  const attach = await timed(() => devices.attach(deviceIds(plan[size])));
  const attachedKilobytes = system.dispatcherKilobytes();
  const samples = {
    [`${size} attach`]: [attach],
    [`${size} memory`]: [(attachedKilobytes - emptyKilobytes) / plan[size]],
    [`${size} broadcast`]: await times(plan.rounds, () => broadcast(fleet, "ping", plan[size])),
    [`${size} invoke`]: await times(plan.calls, () => invoke(fleet)),
  };
  return { devices, samples };
}

export function measureSmallFleet(plan: Plan): Promise<Samples> {
  return withSystem(plan, async (system) => {
    const { fleet } = system;
    const { devices, samples } = await measureFleet("small", plan, system);
    const invokeMany = async () => {
      const { succeeded, stored } = await fleet.invokeMany("function(ping)");
      expectCount("stored results", stored ? succeeded : 0, plan.small);
    };
    const deliverEvents = async () => {
      const subscription = fleet.subscribe("event(reading)");
      await subscription.ready;
      const emitted = devices.call("emit", plan.events);
      let left = plan.small * plan.events;
      for await (const { missed_before = 0 } of subscription) if (missed_before > 0 || --left === 0) break;
      expectCount("events to be missing", left, 0);
      await emitted;
    };
    const liveAfter = async (broadcasts: number) => {
      for (let left = broadcasts; left > 0; left--) await broadcast(fleet, "ping", plan.small);
      return [await system.dispatcherLiveMegabytes()];
    };
    return {
      ...samples,
      // The first ones fill the cache of recent operations.
      "memory early": await liveAfter(plan.repeats / 2),
      "memory late": await liveAfter(plan.repeats),
      "invoke many": await times(plan.rounds, invokeMany),
      spread: await collect(plan.rounds, () => spread(fleet, plan.small)),
      cli: await times(plan.rounds, () => system.cli("invoke", "device(unit-1).function(ping)")),
      events: await times(Math.ceil(plan.rounds / 3), deliverEvents),
    };
  });
}

export function measureLargeFleet(plan: Plan): Promise<Samples> {
  return withSystem(plan, async (system) => {
    const { samples } = await measureFleet("large", plan, system);
    const charged = deviceIds(plan.large).filter((_, serial) => serial % 100 > 30).length;
    const discover = async () => {
      const { matched } = await system.fleet.discover("device(*)", { where: "status.battery > 30" });
      expectCount("matches", matched, charged);
    };
    return { ...samples, "discover where": await times(Math.ceil(plan.calls / 20), discover) };
  });
}

export function measureWrongClocks(plan: Plan): Promise<Samples> {
  return withSystem(plan, async (system) => {
    const attachOne = async (id: string, serial: number) =>
      (await system.deviceProcess()).attach([id], WRONG_BY_UP_TO_MS * ((2 * serial) / (plan.clocks - 1) - 1));
    await Promise.all(deviceIds(plan.clocks).map(attachOne));
    return { "spread of clocks": await collect(plan.rounds, () => spread(system.fleet, plan.clocks)) };
  });
}
