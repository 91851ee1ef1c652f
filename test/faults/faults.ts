// The faults. Each lasts for a seeded time and is then mended, and two run side by side.
import { setTimeout as sleep } from "node:timers/promises";
import type { Random } from "./random.ts";
import type { Victim, World } from "./world.ts";

type Fault = (lastingMs: number) => Promise<unknown>;

/** Longer than a lease, so that the others take a process for dead. */
const LONG_MS = 8000;

const restart =
  (victim: Victim, signal: NodeJS.Signals): Fault =>
  async (lastingMs) => {
    await victim.kill(signal);
    await sleep(lastingMs);
    await victim.start();
  };

const freeze =
  (victim: Victim): Fault =>
  async (lastingMs) => {
    await victim.kill("SIGSTOP");
    await sleep(lastingMs);
    await victim.kill("SIGCONT");
  };

const ofProcess = (role: string, victim: Victim) => ({
  [`kill ${role}`]: restart(victim, "SIGKILL"),
  [`freeze ${role}`]: freeze(victim),
});

/** Two lanes that share no victim. So at most one NATS node is ever down. */
function lanesOf({ cluster, proxies, deviceProcesses }: World, random: Random): (() => Record<string, Fault>)[] {
  const sever = (how?: "mute" | "deafen"): Fault => {
    const proxy = random.pick(proxies);
    return async (lastingMs) => {
      if (how) proxy[how]();
      await sleep(lastingMs / 4);
      proxy.cut();
    };
  };
  return [
    () => ({
      ...ofProcess("dispatcher", random.pick(cluster.dispatchers)),
      "stop dispatcher": restart(random.pick(cluster.dispatchers), "SIGTERM"),
      ...ofProcess("registry", random.pick(cluster.registries)),
      "cut connections": sever(),
      "lose what is sent, then cut": sever("mute"),
    }),
    () => ({
      ...ofProcess("NATS node", random.pick(cluster.nats.nodes)),
      ...ofProcess("devices", random.pick(deviceProcesses)),
      "lose what is answered, then cut": sever("deafen"),
    }),
  ];
}

/** Each lane goes through all its kinds of fault in turn. Resolves to how many there were of each. */
export async function injectFaults(world: World, count: number, randomFor: (lane: number) => Random) {
  const counts: Record<string, number> = {};
  const runLane = async (lane: number) => {
    const random = randomFor(lane);
    const choices = lanesOf(world, random)[lane];
    for (let turn = random.below(100), left = count / 2; left > 0; left--, turn++) {
      const faults = Object.entries(choices());
      const [name, fault] = faults[turn % faults.length];
      await fault(random.below(8) === 0 ? LONG_MS : 200 + random.below(2000));
      counts[name] = (counts[name] ?? 0) + 1;
      await sleep(500 + random.below(1500));
    }
  };
  await Promise.all([0, 1].map(runLane));
  return counts;
}
