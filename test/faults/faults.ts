// The faults that lose no stored history. Each lasts for a seeded time and is then mended, and three run side by side.
import { setTimeout as sleep } from "node:timers/promises";
import { type Break, breakFirst } from "../support/nats-proxy.ts";
import type { Host } from "../support/network.ts";
import type { WallClock } from "../support/wall-clock.ts";
import { type Random, seeded } from "./random.ts";
import { WRITES } from "./subjects.ts";
import type { Victim, World } from "./world.ts";

/** Resolves to false if it found nothing to strike. */
type Fault = (lastingMs: number) => Promise<boolean | void>;
type Lane = (world: World, random: Random) => Record<string, Fault>;

/** Longer than a lease, so that the others take a process for dead. */
const LONG_MS = 8000;
const HOUR_MS = 3_600_000;

const lasting =
  (begin: () => unknown, mend: () => unknown): Fault =>
  async (lastingMs) => {
    await begin();
    await sleep(lastingMs);
    await mend();
  };

const restart = (victim: Victim, signal: NodeJS.Signals) => lasting(() => victim.kill(signal), victim.start);

const ofProcess = (role: string, victim: Victim) => ({
  [`kill ${role}`]: restart(victim, "SIGKILL"),
  [`freeze ${role}`]: lasting(
    () => victim.kill("SIGSTOP"),
    () => victim.kill("SIGCONT"),
  ),
});

function sever({ proxies }: World, random: Random, how?: "mute" | "deafen"): Fault {
  const proxy = random.pick(proxies);
  return (lastingMs) => lasting(() => how && proxy[how](), proxy.cut)(lastingMs / 4);
}

/** A short one would only delay packets. */
const partition =
  (host: Host): Fault =>
  (lastingMs) =>
    lasting(host.cutOff, host.rejoin)(Math.min(LONG_MS, lastingMs * 5));

function breakLink({ links, proxies }: World, random: Random, when: Break["when"], how: Break["how"]): Fault {
  // Operations have several kinds of write under one subject.
  const subject = random.pick([...Object.values(WRITES), WRITES.operation, WRITES.operation, WRITES.operation]);
  return async (lastingMs) => {
    const breaking = breakFirst(links, { subject, when, how }, 3000);
    // A device's record is written when it comes or goes.
    if (subject === WRITES.devices) random.pick(proxies).cut();
    const broken = await breaking;
    if (!broken) return false;
    await Promise.all([broken.closed, sleep(lastingMs === LONG_MS ? lastingMs : lastingMs / 4)]);
    broken.heal();
  };
}

/** Mending it is a step the other way. */
function stepClocks(clocks: WallClock[], random: Random): Fault {
  const shiftTo = (ms: number) => () => clocks.forEach((clock) => clock.shift(ms));
  return lasting(shiftTo(random.pick([HOUR_MS, -HOUR_MS])), shiftTo(0));
}

/** Only one lane strikes NATS nodes, so at most one is ever away. */
const LANES: Lane[] = [
  (world, random) => ({
    ...ofProcess("dispatcher", random.pick(world.cluster.dispatchers)),
    "stop dispatcher": restart(random.pick(world.cluster.dispatchers), "SIGTERM"),
    ...ofProcess("registry", random.pick(world.cluster.registries)),
    "cut connections": sever(world, random),
    "lose what is sent, then cut": sever(world, random, "mute"),
  }),
  (world, random) => ({
    ...ofProcess("NATS node", random.pick(world.cluster.nats.nodes)),
    ...ofProcess("devices", random.pick(world.deviceProcesses)),
    ...(world.hosts.length > 0 && { "partition NATS node": partition(random.pick(world.hosts)) }),
    "lose what is answered, then cut": sever(world, random, "deafen"),
  }),
  (world, random) => ({
    "cut link to NATS before a write": breakLink(world, random, "before", "cut"),
    "silence link to NATS after a write": breakLink(world, random, "after", "silent"),
    "step every clock": stepClocks(world.clocks, random),
    "cut link to NATS after a write": breakLink(world, random, "after", "cut"),
    "silence link to NATS before a write": breakLink(world, random, "before", "silent"),
    "step one clock": stepClocks([random.pick(world.clocks)], random),
  }),
];

export class Faults {
  /** How many there have been of each kind. */
  readonly counts: Record<string, number> = {};
  /** When each began and was mended. */
  readonly timeline: { name: string; from: number; to: number }[] = [];
  private readonly lanes;

  constructor(
    private readonly world: World,
    seed: string,
  ) {
    this.lanes = LANES.map((choices, at) => {
      const random = seeded(`${seed}/${at}`);
      return { choices, random, turn: random.below(100) };
    });
  }

  /** Each lane goes through its kinds of fault in turn, until they have had `count` together. */
  async inject(count: number): Promise<void> {
    let left = count;
    const runLane = async (lane: (typeof this.lanes)[number]) => {
      const { choices, random } = lane;
      while (left > 0) {
        left--;
        const faults = Object.entries(choices(this.world, random));
        const [name, fault] = faults[lane.turn % faults.length];
        const lastingMs = random.below(8) === 0 ? LONG_MS : 200 + random.below(2000);
        if (await this.strike(name, () => fault(lastingMs))) lane.turn++;
        else left++;
        await sleep(300 + random.below(1200));
      }
    };
    await Promise.all(this.lanes.map(runLane));
  }

  /** Runs one fault, and counts it if it struck. */
  async strike(name: string, fault: () => Promise<boolean | void>): Promise<boolean> {
    const from = performance.now();
    if ((await fault()) === false) return false;
    this.counts[name] = (this.counts[name] ?? 0) + 1;
    this.timeline.push({ name, from, to: performance.now() });
    return true;
  }
}
