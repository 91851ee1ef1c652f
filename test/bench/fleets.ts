// Fleets of edge agents, each beside its baselines.
import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { makeAuthority } from "../support/certificates.ts";
import { type BareNats, CALL, withBareJetStream, withBareNats, withEmptyCall } from "./baselines.ts";
import { broadcast, invoke, invokeMany, pingOf, spread } from "./calls.ts";
import { type TheirFleet, withTheirFleet } from "./device-connect/measure.ts";
import { collect, expectCount, type Samples, timed } from "./samples.ts";
import { type DeviceProcess, type System, withSystem } from "./system.ts";
import { blockOf, inBlocks, inTurns, rateOf, timing } from "./turns.ts";
import { cpuPercent, residentKilobytes } from "./usage.ts";
import { type Certificate, deviceIds, fewRounds, type Plan, someRounds } from "./workload.ts";

const WRONG_BY_UP_TO_MS = 5 * 60_000;

/** Attaches a fleet, and notes the time and the memory that this takes. */
async function attachFleet(name: string, size: number, system: System) {
  const devices = await system.deviceProcess();
  const emptyKilobytes = residentKilobytes(system.pids.dispatcher);
  const attachMs = await timed(() => devices.attach(deviceIds(size)));
  const kilobytes = residentKilobytes(system.pids.dispatcher) - emptyKilobytes;
  return { devices, samples: { [`${name} attach`]: [attachMs], [`${name} memory`]: [kilobytes / size] } };
}

/** The rows that every size of fleet has against bare NATS. */
async function besideNats(name: "small" | "large" | "tls", plan: Plan, { fleet }: System, bare: BareNats) {
  const size = name === "small" ? plan.small : plan.large;
  return {
    [`nats ${name} attach`]: [bare.attachMs],
    ...(await inTurns({ small: plan.rounds, large: plan.broadcasts, tls: someRounds(plan) }[name], {
      [`${name} broadcast`]: timing(() => broadcast(fleet, "ping", size)),
      [`nats ${name} broadcast`]: timing(bare.broadcast),
    })),
    ...(await inTurns(someRounds(plan), {
      [`${name} rate`]: rateOf(plan, (serial) => invoke(fleet, serial % size)),
      [`nats ${name} rate`]: rateOf(plan, bare.request),
    })),
  };
}

async function deliverEvents({ fleet }: System, devices: DeviceProcess, plan: Plan): Promise<void> {
  const subscription = fleet.subscribe("event(reading)");
  await subscription.ready;
  const emitted = devices.call("emit", plan.events);
  let left = plan.small * plan.events;
  for await (const { missed_before = 0 } of subscription) if (missed_before > 0 || --left === 0) break;
  expectCount("events to be missing", left, 0);
  await emitted;
}

async function watchHeap(system: System, plan: Plan): Promise<Samples> {
  const liveAfter = async (broadcasts: number) => {
    for (let left = broadcasts; left > 0; left--) await broadcast(system.fleet, "ping", plan.small);
    return [await system.dispatcherLiveMegabytes()];
  };
  // The first ones fill the cache of recent operations.
  return { "memory early": await liveAfter(plan.repeats / 2), "memory late": await liveAfter(plan.repeats) };
}

function besideJetStream({ fleet }: System, plan: Plan): Promise<Samples> {
  return withBareJetStream((write) =>
    inTurns(someRounds(plan), {
      "keyed invoke rate": rateOf(plan, (at) => invoke(fleet, at % plan.small, { idempotencyKey: randomUUID() })),
      "invoke many rate": rateOf(plan, (at) => invokeMany(fleet, pingOf(at % plan.small), 1)),
      "write rate": rateOf(plan, () => write(CALL)),
    }),
  );
}

/** Without Device Connect, only our side is measured. */
async function besideDeviceConnect({ fleet, cli }: System, plan: Plan, theirs?: TheirFleet): Promise<Samples> {
  const pair = (name: string, ours, their) => ({ [`our ${name}`]: ours, [`device-connect ${name}`]: their });
  const fleetWide = (name: "broadcast" | "invoke_many", work: () => Promise<unknown>) =>
    inTurns(someRounds(plan), pair(name, timing(work), theirs && (() => theirs.sample(name, 1))), 2);
  const invokes = pair(
    "invoke",
    blockOf(() => invoke(fleet)),
    theirs && ((count) => theirs.sample("invoke", count)),
  );
  const spreads = pair("spread", () => spread(fleet, plan.small), theirs && (() => theirs.sample("spread", 1)));
  const commands = pair(
    "cli",
    timing(() => cli("invoke", pingOf(1))),
    theirs && timing(theirs.cli),
  );
  return {
    ...(await fleetWide("broadcast", () => broadcast(fleet, "ping", plan.small))),
    ...(await fleetWide("invoke_many", () => invokeMany(fleet, "function(ping)", plan.small))),
    ...(await inBlocks(Math.ceil(plan.calls / 8), invokes)),
    ...(await inTurns(fewRounds(plan), spreads, 1)),
    ...(await inTurns(fewRounds(plan), commands, 1)),
  };
}

export function measureSmallFleet(plan: Plan, install: boolean): Promise<Samples> {
  return withSystem(plan, async (system) => {
    const { devices } = await attachFleet("small", plan.small, system);
    const withNats = async (bare: BareNats) => ({
      ...(await besideNats("small", plan, system, bare)),
      ...(await inBlocks(plan.calls, {
        "small invoke": blockOf(() => invoke(system.fleet)),
        "nats request": blockOf(() => bare.request(1)),
      })),
      ...(await inTurns(
        Math.ceil(plan.rounds / 4),
        {
          events: timing(() => deliverEvents(system, devices, plan)),
          "nats events": timing(() => bare.deliverEvents(plan.events)),
        },
        1,
      )),
    });
    return {
      ...(await watchHeap(system, plan)),
      ...(await withBareNats(plan.small, withNats)),
      ...(await withTheirFleet(plan.small, install, (theirs) => besideDeviceConnect(system, plan, theirs))),
      ...(await besideJetStream(system, plan)),
    };
  });
}

/** Bare NATS attaches first, since its fleet is the quieter one while it waits. */
function attachBesideNats(name: "large" | "tls", plan: Plan, system: System, tls?: Certificate): Promise<Samples> {
  const measure = async (bare: BareNats) => {
    const { devices, samples } = await attachFleet(name, plan.large, system);
    const compared = await besideNats(name, plan, system, bare);
    await cpuPercent("of our idle fleet", { ...system.pids, devices: devices.pid }, plan.watchMs / 8);
    return { ...samples, ...compared };
  };
  return withBareNats(plan.large, measure, tls);
}

/** Compares the large fleet with a small one on a second control plane. */
function besideSmallFleet({ fleet }: System, plan: Plan): Promise<Samples> {
  return withSystem(plan, async (small) => ({
    ...(await attachFleet("scaled down", plan.small, small)).samples,
    ...(await inTurns(
      fewRounds(plan),
      {
        "scaled up broadcast": timing(() => broadcast(fleet, "ping", plan.large)),
        "scaled down broadcast": timing(() => broadcast(small.fleet, "ping", plan.small)),
      },
      fewRounds(plan),
    )),
    ...(await inBlocks(plan.calls / 2, {
      "scaled up invoke": blockOf(() => invoke(fleet)),
      "scaled down invoke": blockOf(() => invoke(small.fleet)),
    })),
  }));
}

function besideEmptyCall({ fleet }: System, plan: Plan): Promise<Samples> {
  const charged = deviceIds(plan.large).filter((_, serial) => serial % 100 > 30).length;
  const discover = blockOf(async () => {
    const { matched } = await fleet.discover("device(*)", { where: "status.battery > 30" });
    expectCount("matches", matched, charged);
  });
  // A discovery takes far longer than an empty call, so its blocks have fewer.
  return withEmptyCall((call) =>
    inBlocks(plan.calls / 2, {
      "discover where": (count) => discover(Math.ceil(count / 10)),
      "empty call beside where": blockOf(call),
    }),
  );
}

export function measureLargeFleet(plan: Plan): Promise<Samples> {
  return withSystem(plan, async (system) => ({
    ...(await attachBesideNats("large", plan, system)),
    ...(await besideEmptyCall(system, plan)),
    ...(await besideSmallFleet(system, plan)),
  }));
}

export async function measureTls(plan: Plan): Promise<Samples> {
  const folder = mkdtempSync(join(tmpdir(), "fleetcall-bench-tls-"));
  try {
    const { ca, issue } = await makeAuthority(folder, "bench");
    const tls = { ca, ...(await issue("server")) };
    return await withSystem(plan, (system) => attachBesideNats("tls", plan, system, tls), { tls });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export function measureWrongClocks(plan: Plan): Promise<Samples> {
  return withSystem(plan, async (system) => {
    const attachOne = async (id: string, serial: number) =>
      (await system.deviceProcess()).attach([id], WRONG_BY_UP_TO_MS * ((2 * serial) / (plan.clocks - 1) - 1));
    await Promise.all(deviceIds(plan.clocks).map(attachOne));
    return { "spread of clocks": await collect(plan.rounds, () => spread(system.fleet, plan.clocks)) };
  });
}
