import { spawnSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { LOOPBACK, pickPorts } from "../../../cli/local/ports.ts";
import { startNats, type TestNats } from "../../support/nats.ts";
import { pythonEnvironment } from "../../support/python.ts";
import { until } from "../../support/until.ts";
import type { Block } from "../turns.ts";
import { createProcesses, type Processes, type Sampler } from "./processes.ts";

/** From the repository's root, since this module runs from a bundle elsewhere. */
const FOLDER = "test/bench/device-connect";
const START_MS = 300_000;

export interface TheirFleet {
  /** Takes samples of `broadcast`, `invoke_many`, `invoke` or `spread`. */
  sample: Sampler;
  /** Invokes one device with their command. */
  cli(): Promise<unknown>;
}

export interface OneDevice {
  /** Runs the device, which prints a line once it can be called. */
  command: [program: string, ...args: string[]];
  env: NodeJS.ProcessEnv;
  startCaller(): Block;
}

/** Inherits only `PATH`, so that no proxy, broker, credential or telemetry setting of the user's applies. */
function environment(home: string, natsUrl: string, etcdPort: number): NodeJS.ProcessEnv {
  return {
    PATH: process.env.PATH,
    HOME: home,
    // The defaults are Zenoh and, without a URL, discovery by multicast.
    MESSAGING_BACKEND: "nats",
    NATS_URL: natsUrl,
    ETCD_HOST: LOOPBACK,
    ETCD_PORT: `${etcdPort}`,
    OTEL_SDK_DISABLED: "true",
    DEVICE_CONNECT_ALLOW_INSECURE: "true",
    DEVICE_CONNECT_REGISTER_JITTER: "0",
    // Logging every call would slow their devices.
    DEVICE_CONNECT_LOG_LEVEL: "ERROR",
  };
}

async function startEtcd(processes: Processes, port: number): Promise<void> {
  const clients = `http://${LOOPBACK}:${port}`;
  const peers = `http://${LOOPBACK}:${port + 1}`;
  processes.serve("etcd", "etcd", [
    "--name=bench",
    "--data-dir=etcd",
    `--listen-client-urls=${clients}`,
    `--advertise-client-urls=${clients}`,
    `--listen-peer-urls=${peers}`,
    `--initial-advertise-peer-urls=${peers}`,
    `--initial-cluster=bench=${peers}`,
  ]);
  await until("etcd is healthy", async () => {
    processes.check();
    const answer = await fetch(`${clients}/health`, { signal: AbortSignal.timeout(5000) }).catch(() => undefined);
    await answer?.body?.cancel();
    return answer?.ok;
  });
}

async function startFleet(processes: Processes, python: string, devices: number): Promise<void> {
  const output = processes.serve("Device Connect's fleet", python, [resolve(FOLDER, "devices.py"), `${devices}`]);
  const isReady = () => {
    processes.check();
    return /^ready$/m.test(output());
  };
  await until("Device Connect's devices have registered", isReady, START_MS);
}

/** Runs `work` once NATS, etcd and their registry have started. If something is not installed, runs `without`. */
async function withTheirServers<Value>(
  install: boolean,
  without: () => Promise<Value>,
  work: (processes: Processes, bin: string, env: NodeJS.ProcessEnv) => Promise<Value>,
): Promise<Value> {
  if (spawnSync("etcd", ["--version"]).error) {
    console.error("Device Connect needs etcd on PATH. On Debian: apt-get install etcd-server");
    return without();
  }
  const bin = await pythonEnvironment("device-connect", resolve(FOLDER, "requirements.txt"), { install });
  if (bin === undefined) {
    console.error("Device Connect is not installed. With Python 3.11 or later: npm run bench -- --install");
    return without();
  }
  const scratch = await mkdtemp(join(tmpdir(), "fleetcall-device-connect-"));
  let nats: TestNats | undefined;
  let processes: Processes | undefined;
  try {
    nats = await startNats();
    const etcdPort = await pickPorts(2);
    const env = environment(scratch, nats.urls[0]!, etcdPort);
    processes = createProcesses(scratch, env);
    await startEtcd(processes, etcdPort);
    // Devices that come up before the registry does try again.
    const registry = ["-m", "device_connect_server.registry.service.main"];
    processes.serve("Device Connect's registry", join(bin, "python"), registry);
    return await work(processes, bin, env);
  } finally {
    await processes?.stop();
    await nats?.stop();
    await rm(scratch, { recursive: true, force: true });
  }
}

const startClient = (processes: Processes, bin: string, devices: number): Sampler =>
  processes.sampler("Device Connect's client", join(bin, "python"), [resolve(FOLDER, "client.py"), `${devices}`]);

/** Runs a fleet of Arm's Device Connect 0.2.5 on loopback, over NATS. `install` allows fetching its packages with pip. */
export function withTheirFleet<Value>(
  devices: number,
  install: boolean,
  work: (theirs?: TheirFleet) => Promise<Value>,
): Promise<Value> {
  return withTheirServers(install, work, async (processes, bin) => {
    await startFleet(processes, join(bin, "python"), devices);
    // It exits with 0 only if the call succeeded.
    const cli = () => processes.run("statectl", join(bin, "statectl"), ["invoke", "device(device-0).function(ping)"]);
    return work({ sample: startClient(processes, bin, devices), cli });
  });
}

/** Gives `work` the means to start one of their devices, and its caller. */
export function withOneOfTheirs<Value>(install: boolean, work: (theirs?: OneDevice) => Promise<Value>): Promise<Value> {
  return withTheirServers(install, work, (processes, bin, env) => {
    const startCaller = (): Block => {
      const sample = startClient(processes, bin, 1);
      return (count) => sample("invoke", count);
    };
    return work({ command: [join(bin, "python"), resolve(FOLDER, "devices.py"), "1"], env, startCaller });
  });
}
