// FAULTS, CALLS, DEVICES and SEED choose a longer or another run. The seed fixes the choices, but not their timing.
import { afterEach, expect, test } from "@jest/globals";
import { canPartition } from "../support/network.ts";
import { until } from "../support/until.ts";
import { violationsIn } from "./checker.ts";
import { DISASTERS, smallNats } from "./disasters.ts";
import { Faults } from "./faults.ts";
import { seeded } from "./random.ts";
import { countsOf, keepEvidence } from "./report.ts";
import { Traffic } from "./traffic.ts";
import { startWorld, type World } from "./world.ts";

const FAULTS = Number(process.env.FAULTS || 30);
/** The run goes on until it has made this many calls to devices. */
const CALLS = Number(process.env.CALLS || 0);
const DEVICES = Number(process.env.DEVICES || 24);
const SEED = process.env.SEED || "1";
/** A round is a stretch of faults and then one disaster. */
const ROUNDS = Math.max(Object.keys(DISASTERS).length, Math.round(FAULTS / 80));
const FAULTS_A_ROUND = Math.ceil(FAULTS / ROUNDS);

let world: World;
afterEach(() => world?.stop());

async function runRounds(traffic: Traffic, faults: Faults): Promise<void> {
  const check = () => expect(violationsIn(traffic.history).slice(0, 20)).toEqual([]);
  const inject = (count: number) => traffic.during(() => faults.inject(count)).then(check);
  const disasters = Object.entries(DISASTERS);
  for (let round = 0; round < ROUNDS; round++) {
    await inject(FAULTS_A_ROUND - 1);
    const [name, disaster] = disasters[round % disasters.length];
    const began = performance.now();
    let loss;
    await traffic.during(() => faults.strike(name, async () => void (loss = await disaster(world, traffic))));
    traffic.losses.push({ ...loss, gaps: [began, performance.now()] });
    check();
    const { deviceCalls } = countsOf(traffic.history);
    process.stdout.write(`Round ${round + 1} of ${ROUNDS}: ${faults.timeline.length} faults, ${deviceCalls} calls\n`);
  }
  while (countsOf(traffic.history).deviceCalls < CALLS) await inject(Math.ceil(FAULTS_A_ROUND / 4));
}

test(
  `every promise holds through ${FAULTS} faults, with seed ${SEED}`,
  async () => {
    const services = { natsNodes: 3, dispatchers: 2, registries: 2, natsConfig: smallNats(DEVICES) };
    const devices = { processes: 3, inPython: 1, devicesEach: Math.ceil(DEVICES / 3) };
    world = await startWorld({ ...services, ...devices, partitionable: canPartition() });
    const traffic = await Traffic.prepare(world, seeded(SEED));
    const faults = new Faults(world, SEED);
    const began = performance.now();
    try {
      await runRounds(traffic, faults);
    } catch (error) {
      keepEvidence(`seed ${SEED}`, world, Object.assign(traffic.history, { faults: faults.timeline }));
      throw error;
    } finally {
      const totals = { seconds: Math.round((performance.now() - began) / 1000), faults: faults.timeline.length };
      const report = { ...totals, ...countsOf(traffic.history), faultsByKind: faults.counts };
      process.stdout.write(`${JSON.stringify(report, undefined, 2)}\n`);
    }
    const { outcomes, executions, scheduleTicks, confirmedStops } = countsOf(traffic.history);
    expect(Object.keys(outcomes)).toEqual(
      expect.arrayContaining(["succeeded", "failed", "declined", "cancelled", "denied"]),
    );
    expect(executions).toBeGreaterThan(20 * FAULTS);
    expect(confirmedStops).toBeGreaterThan(0);
    expect(scheduleTicks).toBeGreaterThan(0);
  },
  420_000 + FAULTS * 10_000 + CALLS * 5,
);

test.each([
  ["TypeScript", false, []],
  ["TypeScript", true, ["invoke 1 ran twice on unit.0"]],
  ["Python", false, []],
  ["Python", true, ["invoke 1 ran twice on unit.0"]],
])(
  "an answer is lost with its connection: in %s with de-duplication off = %s, the checker finds %j",
  async (agent, forgetful, found) => {
    world = await startWorld({
      registries: 0,
      processes: 1,
      devicesEach: 1,
      inPython: Number(agent === "Python"),
      forgetful,
    });
    const fleet = world.connect(world.cluster.url);
    const [proxy] = world.proxies;
    proxy.mute();
    const invoked = fleet.invoke("function(count)", { call: 1 });
    await until("the call has run", () => world.executions().length > 0);
    proxy.cut();
    expect(await invoked).toMatchObject({ success: true });
    // This follows the second copy on the device's stream.
    await fleet.invoke("function(count)", { call: 2 });
    const calls = [{ number: 1, kind: "invoke", seen: [] }];
    expect(violationsIn({ calls, executions: world.executions() })).toEqual(found);
  },
);
