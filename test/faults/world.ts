// Everything that a fault can strike.
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type Cluster, type ClusterOptions, startCluster } from "../support/cluster.ts";
import { type FlakyProxy, startFlakyProxy } from "../support/flaky-proxy.ts";
import type { History } from "./history.ts";

export interface Victim {
  kill(signal?: NodeJS.Signals): Promise<unknown>;
  start(): Promise<unknown>;
}

export interface World {
  cluster: Cluster;
  /** One in front of each dispatcher. Devices and clients go through them. */
  proxies: FlakyProxy[];
  deviceProcesses: Victim[];
  deviceIds: string[];
  executions(): History["executions"];
  stop(): Promise<void>;
}

export interface WorldOptions extends ClusterOptions {
  processes: number;
  devicesEach: number;
  /** A file for the executions. */
  executions: string;
  /** Switches off the devices' memory of the calls that have ended. */
  forgetful?: boolean;
}

function deviceProcess(settings: object): Victim {
  let child: ChildProcess;
  return {
    async start() {
      child = fork(new URL("./device-process.js", import.meta.url), [JSON.stringify(settings)], { execArgv: [] });
      await once(child, "message");
    },
    async kill(signal = "SIGKILL") {
      if (child?.kill(signal) && signal === "SIGKILL") await once(child, "exit");
    },
  };
}

export async function startWorld({
  processes,
  devicesEach,
  executions,
  forgetful,
  ...options
}: WorldOptions): Promise<World> {
  writeFileSync(executions, "");
  const cluster = await startCluster({ ...options, env: { FLEETCALL_HEARTBEAT: "1s", FLEETCALL_DRAIN_TIME: "3s" } });
  const proxies = await Promise.all(cluster.dispatchers.map(({ url }) => startFlakyProxy(url)));
  const deviceIds = Array.from({ length: processes * devicesEach }, (_, serial) => `unit.${serial}`);
  const shared = { urls: proxies.map(({ url }) => url), token: cluster.token, executions, forgetful };
  const deviceProcesses = Array.from({ length: processes }, (_, at) =>
    deviceProcess({ ...shared, ids: deviceIds.slice(at * devicesEach, (at + 1) * devicesEach) }),
  );
  await Promise.all(deviceProcesses.map((each) => each.start()));
  return {
    cluster,
    proxies,
    deviceProcesses,
    deviceIds,
    executions: () =>
      Array.from(readFileSync(executions, "utf8").matchAll(/^(-?\d+) (\S+)\n/gm), ([, call, id]) => [Number(call), id]),
    async stop() {
      await Promise.all([...deviceProcesses.map((each) => each.kill()), ...proxies.map((proxy) => proxy.stop())]);
      await cluster.stop();
    },
  };
}
