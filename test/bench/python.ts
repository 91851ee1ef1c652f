// One Python device and its Python caller, beside the same two of Device Connect.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join, resolve } from "node:path";
import { PACKAGE_PATH, pythonEnvironment } from "../support/python.ts";
import { type OneDevice, withOneOfTheirs } from "./device-connect/measure.ts";
import { createProcesses } from "./device-connect/processes.ts";
import type { Samples } from "./samples.ts";
import { withSystem } from "./system.ts";
import { inBlocks, inTurns } from "./turns.ts";
import { residentKilobytes } from "./usage.ts";
import { fewRounds, type Plan } from "./workload.ts";

async function startDevice({ command: [program, ...args], env }: OneDevice) {
  const beganMs = performance.now();
  const device = spawn(program, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(device, "exit");
  await Promise.race([once(device.stdout, "data"), ended.then(() => Promise.reject(new Error(`${args[0]} ended.`)))]);
  return { startMs: performance.now() - beganMs, pid: device.pid!, stop: () => (device.kill("SIGKILL"), ended) };
}

async function compare(plan: Plan, sides: Record<string, OneDevice>): Promise<Samples> {
  const forEach = <Value>(row: string, make: (side: OneDevice, name: string) => Value) =>
    Object.fromEntries(Object.entries(sides).map(([name, side]) => [`${name} ${row}`, make(side, name)]));
  const timeStart = (side: OneDevice) => async () => {
    const { startMs, stop } = await startDevice(side);
    await stop();
    return startMs;
  };
  const starts = await inTurns(fewRounds(plan), forEach("start", timeStart), 1);
  const devices: Record<string, Awaited<ReturnType<typeof startDevice>>> = {};
  try {
    for (const [name, side] of Object.entries(sides)) devices[name] = await startDevice(side);
    const invokes = await inBlocks(
      plan.calls,
      forEach("invoke", (side) => side.startCaller()),
    );
    return { ...starts, ...invokes, ...forEach("memory", (_, name) => [residentKilobytes(devices[name].pid) / 1024]) };
  } finally {
    await Promise.all(Object.values(devices).map((device) => device.stop()));
  }
}

export async function measurePython(plan: Plan, install: boolean): Promise<Samples> {
  const bin = await pythonEnvironment("package", resolve("python/requirements-dev.txt"), { install });
  if (bin === undefined) {
    console.error("The Python package's libraries are not installed. To get them: npm run bench -- --install");
    return {};
  }
  const [python, script] = [join(bin, "python"), resolve("test/bench/one-device.py")];
  return withSystem(plan, async ({ home }) => {
    const env = { ...PACKAGE_PATH, FLEETCALL_HOME: home };
    const processes = createProcesses(home, env);
    const startCaller = () => {
      const sample = processes.sampler("The Python caller", python, [script, "call"]);
      return (count: number) => sample("invoke", count);
    };
    const ours: OneDevice = { command: [python, script], env, startCaller };
    return withOneOfTheirs(install, (theirs) =>
      compare(plan, { python: ours, ...(theirs && { "device-connect one": theirs }) }),
    ).finally(processes.stop);
  });
}
