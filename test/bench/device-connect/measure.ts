import { spawnSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { LOOPBACK, pickPorts } from "../../../cli/local/ports.ts";
import { startNats, type TestNats } from "../../support/nats.ts";
import { pythonEnvironment } from "../../support/python.ts";
import { until } from "../../support/until.ts";
import { createProcesses, type Processes } from "./processes.ts";

/** From the repository's root, since this module runs from a bundle elsewhere. */
const FOLDER = "test/bench/device-connect";
const START_MS = 300_000;

export type Command = [program: string, ...args: string[]];

/** `device` prints a line once it can be called, and `caller` prints its samples as `{"invoke": […]}`. */
export type MeasureOne = (
  device: Command,
  caller: Command,
  env: NodeJS.ProcessEnv,
) => Promise<Record<string, number[]>>;

interface Sizes {
  devices: number;
  rounds: number;
  calls: number;
}

/** In milliseconds, after warm-up. */
interface Samples {
  broadcast: number[];
  invokeMany: number[];
  invoke: number[];
  spread: number[];
  cli: number[];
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

async function timeCli(processes: Processes, statectl: string, rounds: number): Promise<number[]> {
  const samples: number[] = [];
  for (let round = 0; round <= rounds; round++) {
    const start = performance.now();
    // It exits with 0 only if the call succeeded.
    await processes.run("statectl", statectl, ["invoke", "device(device-0).function(ping)"]);
    samples.push(performance.now() - start);
  }
  return samples.slice(1);
}

/** Runs `work` once NATS, etcd and their registry have started. Gives why not, if something is not installed. */
async function withTheirServers<Value>(
  install: boolean,
  work: (processes: Processes, bin: string, env: NodeJS.ProcessEnv) => Promise<Value>,
): Promise<{ skipped: string } | Value> {
  if (spawnSync("etcd", ["--version"]).error) {
    return { skipped: "Device Connect needs etcd on PATH. On Debian: apt-get install etcd-server" };
  }
  const bin = await pythonEnvironment("device-connect", resolve(FOLDER, "requirements.txt"), { install });
  if (bin === undefined) {
    return { skipped: "Device Connect is not installed. With Python 3.11 or later: npm run bench -- --install" };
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

/** Measures Arm's Device Connect 0.2.5 on loopback, over NATS. `install` allows fetching its packages with pip. */
export function measureDeviceConnect({
  devices,
  rounds,
  calls,
  install,
}: Sizes & { install: boolean }): Promise<{ skipped: string } | Samples> {
  return withTheirServers(install, async (processes, bin) => {
    const python = join(bin, "python");
    await startFleet(processes, python, devices);
    const args = [resolve(FOLDER, "client.py"), `${devices}`, `${rounds}`, `${calls}`];
    const samples: Omit<Samples, "cli"> = JSON.parse(await processes.run("Device Connect's client", python, args));
    return { ...samples, cli: await timeCli(processes, join(bin, "statectl"), rounds) };
  });
}

/** Gives `measure` the commands for one of their devices, and for its caller. */
export async function measureOneTheirs(calls: number, install: boolean, measure: MeasureOne): Promise<object> {
  const measured = await withTheirServers(install, (_processes, bin, env) => {
    const [python, device, client] = [join(bin, "python"), resolve(FOLDER, "devices.py"), resolve(FOLDER, "client.py")];
    return measure([python, device, "1"], [python, client, "1", "1", `${calls}`], env);
  });
  if (typeof measured.skipped !== "string") return measured;
  console.error(measured.skipped);
  return {};
}
