// One Python device and its Python caller, beside the same two of Device Connect.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { join, resolve } from "node:path";
import { PACKAGE_PATH, pythonEnvironment } from "../support/python.ts";
import { type Command, type MeasureOne, measureOneTheirs } from "./device-connect/measure.ts";
import { collect, type Samples } from "./samples.ts";
import { withSystem } from "./system.ts";
import type { Plan } from "./workload.ts";

const measuring =
  (name: string, { rounds }: Plan): MeasureOne =>
  async ([program, ...args], caller, env) => {
    async function withDevice<Value>(work: (startMs: number, pid: number) => Value): Promise<Value> {
      const beganMs = performance.now();
      const device = spawn(program, args, { env, stdio: ["ignore", "pipe", "inherit"] });
      const ended = once(device, "exit");
      try {
        await Promise.race([
          once(device.stdout, "data"),
          ended.then(() => Promise.reject(new Error(`${name} ended.`))),
        ]);
        return work(performance.now() - beganMs, device.pid!);
      } finally {
        device.kill("SIGKILL");
        await ended;
      }
    }
    const start = await collect(rounds, () => withDevice((startMs) => startMs));
    return withDevice((_startMs, pid) => {
      const { invoke } = JSON.parse(execFileSync(caller[0], caller.slice(1), { env, encoding: "utf8" }));
      const kilobytes = Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)]));
      return { [`${name} start`]: start, [`${name} invoke`]: invoke, [`${name} memory`]: [kilobytes / 1024] };
    });
  };

export async function measurePython(plan: Plan, install: boolean): Promise<Samples> {
  const bin = await pythonEnvironment("package", resolve("python/requirements-dev.txt"), { install });
  if (bin === undefined) {
    console.error("The Python package's libraries are not installed. To get them: npm run bench -- --install");
    return {};
  }
  const script: Command = [join(bin, "python"), resolve("test/bench/one-device.py")];
  const ours = await withSystem(plan, ({ home }) =>
    measuring("python", plan)(script, [...script, `${plan.calls}`], { ...PACKAGE_PATH, FLEETCALL_HOME: home }),
  );
  return { ...ours, ...(await measureOneTheirs(plan.calls, install, measuring("device-connect one", plan))) };
}
