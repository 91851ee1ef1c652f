// A very large fleet, attached for real to several dispatchers.
import { execFileSync } from "node:child_process";
import { connect, type Fleet } from "fleetcall";
import { type Cluster, type Service, startCluster } from "../../support/cluster.ts";
import { expectCount, type Samples } from "../samples.ts";
import { machineNow } from "./lean-device.ts";
import { SimulatedFleet } from "./simulated-fleet.ts";

const BROADCASTS = 3;
const PATIENCE_MS = 60_000;
/** One machine plays both ends of every link. At the default interval, 100,000 devices would take most of two cores. */
const HEARTBEATS = { defaultMs: 5000, mostASecond: 4000 };

interface Setup {
  cluster: Cluster;
  /** A client of the first dispatcher, which holds no devices. */
  fleet: Fleet;
  devices: SimulatedFleet;
}

const residentMegabytes = ({ pid }: { pid: number }): number =>
  Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)])) / 1024;

/**
 * A dispatcher writes a call to all its devices in one turn. With a small share of a core, that takes longer than a client
 * waits for a sign of life, so the client has a dispatcher to itself.
 */
const holdersIn = ({ dispatchers }: Cluster): Service[] => dispatchers.slice(1);

function memory(cluster: Cluster, when: string): Samples {
  const { dispatchers, registries, nats } = cluster;
  return {
    [`scale dispatcher memory ${when}`]: holdersIn(cluster).map(residentMegabytes),
    [`scale reader memory ${when}`]: [residentMegabytes(dispatchers[0])],
    [`scale registry memory ${when}`]: registries.map(residentMegabytes),
    [`scale nats memory ${when}`]: nats.nodes.map(residentMegabytes),
  };
}

async function attach({ cluster, fleet, devices }: Setup): Promise<number> {
  const urls = holdersIn(cluster).map(({ url }) => url);
  const startMs = machineNow();
  await devices.dial(urls, cluster.token);
  const attachedAtMs = await devices.allAttached();
  expectCount("devices in the registry", (await fleet.discover("device(*)")).matched, devices.size);
  return attachedAtMs - startMs;
}

/** From the request until the client has read every stored outcome. */
async function broadcast({ fleet, devices }: Setup): Promise<number> {
  const startMs = machineNow();
  const { correlation_id } = await fleet.broadcast("function(ping)", {}, { timeoutMs: PATIENCE_MS });
  const { replies } = await fleet.awaitReplies(correlation_id, { timeoutMs: PATIENCE_MS });
  const tookMs = machineNow() - startMs;
  expectCount("successes", replies.filter(({ success }) => success).length, devices.size);
  expectCount("runs", (await devices.runsOf(correlation_id)).length, devices.size);
  return tookMs;
}

async function stop({ fleet, devices }: Setup): Promise<Samples> {
  const startMs = machineNow();
  const { guard_id, succeeded } = await fleet.estop("device(*)", { timeoutMs: PATIENCE_MS });
  const knownMs = machineNow() - startMs;
  const stopped = await devices.takeStops();
  expectCount("confirmed stops", succeeded, devices.size);
  expectCount("stopped devices", stopped.devices, devices.size);
  await fleet.guards.release(guard_id);
  return {
    "scale stop handler": [stopped.lastAtMs - startMs],
    "scale stop outcomes": [knownMs],
    "scale stop runs a device": [stopped.runs / devices.size],
  };
}

/** Compares the outcomes of a broadcast with what the devices ran. Gives how many have no reply. */
async function checkAccount({ fleet, devices }: Setup, correlationId: string): Promise<number> {
  const { done, offline, replies, others } = await fleet.awaitReplies(correlationId, { timeoutMs: 2 * PATIENCE_MS });
  const runs = await devices.runsOf(correlationId);
  const ran = new Set(runs);
  const named = new Set([...replies, ...others].map(({ device_id }) => device_id));
  expectCount("finished operations", Number(done), 1);
  expectCount("outcomes", replies.length + others.length, named.size);
  expectCount("devices accounted for", named.size + offline, devices.size);
  expectCount("second runs", runs.length - ran.size, 0);
  expectCount("replies without a run", replies.filter(({ device_id }) => !ran.has(device_id)).length, 0);
  const mayHaveRun = [...replies, ...others.filter(({ outcome }) => outcome === "unknown")];
  expectCount("runs that are admitted", mayHaveRun.filter(({ device_id }) => ran.has(device_id)).length, ran.size);
  return devices.size - replies.length;
}

/** Kills the last dispatcher as soon as a broadcast is accepted, while its calls are on their way. */
async function killDispatcher(setup: Setup, timeoutMs: number): Promise<Samples> {
  const { cluster, fleet, devices } = setup;
  const { lost } = await devices.links();
  const { correlation_id } = await fleet.broadcast("function(ping)", {}, { timeoutMs });
  const killedAtMs = machineNow();
  await cluster.dispatchers.at(-1)!.kill("SIGKILL");
  const backAtMs = await devices.allAttached(lost + Math.floor(devices.size / holdersIn(cluster).length));
  // A welcome promises that the device can be called, and this broadcast tests the promise.
  const afterMs = await broadcast(setup);
  return {
    "scale death": [backAtMs - killedAtMs],
    "scale death broadcast after": [afterMs],
    "scale death moved": [(await devices.links()).lost - lost],
    "scale death without reply": [await checkAccount(setup, correlation_id)],
  };
}

async function measure(setup: Setup): Promise<Samples> {
  const { cluster, devices } = setup;
  const samples = memory(cluster, "empty");
  samples["scale attach"] = [await attach(setup)];
  Object.assign(samples, memory(cluster, "attached"));
  const broadcasts: number[] = (samples["scale broadcast"] = []);
  while (broadcasts.length < BROADCASTS) broadcasts.push(await broadcast(setup));
  Object.assign(samples, await stop(setup));
  Object.assign(samples, memory(cluster, "used"));
  expectCount("links lost before the death", (await devices.links()).lost, 0);
  // A call that died with the dispatcher has its outcome only at the deadline, so that is kept near.
  return { ...samples, ...(await killDispatcher(setup, 1000 + 2 * Math.max(...broadcasts))) };
}

/**
 * `dispatchers` counts those that hold devices. The ones that are left after one has died must have enough open files for the
 * whole fleet. Memory is in megabytes.
 */
export async function measureScale(size: { devices: number; dispatchers: number }): Promise<Samples> {
  if (size.dispatchers < 2) throw new Error("One dispatcher is killed, so there must be at least two.");
  const { NODE_OPTIONS = "", BENCH_PROFILES = "" } = process.env;
  const heartbeatMs = Math.max(HEARTBEATS.defaultMs, Math.ceil((1000 * size.devices) / HEARTBEATS.mostASecond));
  const cluster = await startCluster({
    dispatchers: size.dispatchers + 1,
    natsConfig: 'jetstream { sync_interval: "always" }',
    env: { NODE_OPTIONS, BENCH_PROFILES, FLEETCALL_HEARTBEAT: `${heartbeatMs}ms` },
  });
  const fleet = connect({ url: cluster.url, token: cluster.token });
  let devices: SimulatedFleet | undefined;
  try {
    devices = await SimulatedFleet.start(size.devices);
    return { ...(await measure({ cluster, fleet, devices })), "scale heartbeat": [heartbeatMs] };
  } finally {
    await fleet.close();
    await cluster.stop();
    await devices?.stop();
  }
}
