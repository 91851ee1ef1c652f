// What it costs to have devices that nobody calls: the control plane's CPU, and one agent's memory.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { until } from "../support/until.ts";
import { expectCount, type Samples } from "./samples.ts";
import { type System, withSystem } from "./system.ts";
import { cpuPercent, residentKilobytes } from "./usage.ts";
import { deviceIds, type Plan } from "./workload.ts";

const AGENT = fileURLToPath(new URL("./idle-agent.js", import.meta.url));
/** How far behind the registry's copy of a status may be. */
const LAG_SECONDS = 3;

async function measureStatusChanges(system: System, { changing, watchMs }: Plan): Promise<Samples> {
  await (await system.deviceProcess()).attach(deviceIds(changing), 0, "meter");
  const attachedAtMs = performance.now();
  await sleep(watchMs / 4);
  const percent = await cpuPercent("while statuses change", system.pids, watchMs);
  const changes = Math.floor((performance.now() - attachedAtMs) / 1000) - LAG_SECONDS;
  const { matched } = await system.fleet.discover("device(category:meter)", { where: `status.reads >= ${changes}` });
  expectCount("fresh statuses", matched, changing);
  return { "status cpu": [percent] };
}

export function measureFootprint(plan: Plan): Promise<Samples> {
  return withSystem(plan, async (system) => {
    const start = (...args: string[]) => {
      const child = spawn(process.execPath, args, { env: { FLEETCALL_HOME: system.home }, stdio: "inherit" });
      return { child, ended: once(child, "exit") };
    };
    const [agent, empty] = [start(AGENT, plan.transport), start("--eval", "setInterval(() => {}, 1e9)")];
    try {
      await until("the agent has attached", async () => (await system.fleet.discover("device(idle)")).matched === 1);
      const { success } = await system.fleet.invoke("device(idle).function(set_level)", { level: 3 });
      expectCount("results", Number(success), 1);
      return {
        // The agent is idle meanwhile.
        ...(await measureStatusChanges(system, plan)),
        "agent memory": [residentKilobytes(agent.child.pid!) / 1024],
        "empty node memory": [residentKilobytes(empty.child.pid!) / 1024],
      };
    } finally {
      for (const { child } of [agent, empty]) child.kill("SIGKILL");
      await Promise.all([agent.ended, empty.ended]);
    }
  });
}
