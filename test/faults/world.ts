// Everything that a fault can strike: a control plane, and processes of devices that reach it through proxies.
import { type ChildProcess, fork, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Fleet } from "fleetcall";
import { type FlakyProxy, startFlakyProxy } from "../support/flaky-proxy.ts";
import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";
import type { Execution } from "./history.ts";
import { type Plane, type PlaneOptions, startPlane } from "./plane.ts";
import { EDGE_FOLDER } from "./product.ts";

/** However many devices there are, they emit no more than this together. */
const EVENTS_A_SECOND = 120;

export interface Victim {
  kill(signal?: NodeJS.Signals): Promise<unknown>;
  start(): Promise<unknown>;
}

export interface World extends Plane {
  /** One in front of each dispatcher. Devices and clients go through them. */
  proxies: FlakyProxy[];
  urls: string[];
  deviceProcesses: Victim[];
  deviceIds: string[];
  connect(url?: string | string[]): Fleet;
  executions(): Execution[];
}

export interface WorldOptions extends PlaneOptions {
  processes: number;
  devicesEach: number;
  /** How many of the processes, counted from the last, run the Python agent. */
  inPython?: number;
  /** Switches off the devices' memory of the calls that have ended. */
  forgetful?: boolean;
}

/** `python` is the interpreter, for a process that runs the Python agent. */
function deviceProcess(settings: object, python: string | undefined): Victim {
  const json = JSON.stringify(settings);
  let child: ChildProcess;
  return {
    async start() {
      child = python
        ? spawn(python, ["test/faults/device-process.py", json], {
            env: PACKAGE_PATH,
            stdio: ["pipe", "pipe", "inherit"],
          })
        : fork(new URL("./device-process.js", import.meta.url), [json], { execArgv: [] });
      child.on("exit", (code, signal) => {
        if (signal !== "SIGKILL") process.stdout.write(`A device process ended by itself (${signal ?? code}).\n`);
      });
      await (python ? once(child.stdout!, "data") : once(child, "message"));
    },
    async kill(signal = "SIGKILL") {
      if (child?.kill(signal) && signal === "SIGKILL") await once(child, "exit");
    },
  };
}

/** Gives a reader of the file, which parses only the lines that are new. */
function executionsIn(file: string): () => Execution[] {
  const executions: Execution[] = [];
  let parsed = 0;
  return () => {
    const bytes = readFileSync(file);
    const end = bytes.lastIndexOf("\n") + 1;
    for (const line of bytes.toString("latin1", parsed, end).split("\n").slice(0, -1)) {
      const [call, id, life, tick] = line.split(" ");
      executions.push([Number(call), id, tick, Number(life)]);
    }
    parsed = end;
    return executions;
  };
}

export async function startWorld(given: WorldOptions): Promise<World> {
  const { processes, devicesEach, inPython = 0, forgetful, ...options } = given;
  const python = inPython > 0 ? `${await packageEnvironment()}/python` : undefined;
  const plane = await startPlane({ ...options, env: { FLEETCALL_HEARTBEAT: "1s", FLEETCALL_DRAIN_TIME: "3s" } });
  const { cluster, folder } = plane;
  const executions = join(folder, "executions");
  writeFileSync(executions, "");
  const proxies = await Promise.all(cluster.dispatchers.map(({ url }) => startFlakyProxy(url)));
  const urls = proxies.map(({ url }) => url);
  const deviceIds = Array.from({ length: processes * devicesEach }, (_, serial) => `unit.${serial}`);
  const tickMs = Math.max(200, Math.round((1000 * deviceIds.length) / EVENTS_A_SECOND));
  const shared = { edge: EDGE_FOLDER, urls, token: cluster.token, executions, tickMs, forgetful };
  const deviceProcesses = Array.from({ length: processes }, (_, at) =>
    deviceProcess(
      { ...shared, ids: deviceIds.slice(at * devicesEach, (at + 1) * devicesEach) },
      at >= processes - inPython ? python : undefined,
    ),
  );
  plane.onStop(() =>
    Promise.all([...deviceProcesses.map((each) => each.kill()), ...proxies.map((each) => each.stop())]),
  );
  await Promise.all(deviceProcesses.map((each) => each.start()));
  return {
    ...{ ...plane, proxies, urls, deviceProcesses, deviceIds },
    connect: (url = urls) => plane.connect(url),
    executions: executionsIn(executions),
  };
}
