// Samples of several systems, taken in turns so that a drift of the machine's speed falls on all of them.
import { setTimeout as sleep } from "node:timers/promises";
import { type Samples, timed } from "./samples.ts";
import type { Plan } from "./workload.ts";

/** Takes one sample, or a short block of them. */
export type Take = () => Promise<number | number[]>;

export const IN_FLIGHT = 64;
/** How many single calls make one turn. */
const BLOCK = 50;
const MAX_WARM_UPS = 5;
const MAX_PAUSE_MS = 50;

/** Gives each side `count` turns, after some to warm up. A side that is undefined is left out. */
export async function inTurns(
  count: number,
  sides: Record<string, Take | undefined>,
  warmUps = Math.min(MAX_WARM_UPS, Math.ceil(count / 2)),
): Promise<Samples> {
  const order = Object.keys(sides).filter((name) => sides[name]);
  const samples: Samples = Object.fromEntries(order.map((name) => [name, []]));
  const beganMs = performance.now();
  for (let turn = -warmUps; turn < count; turn++) {
    for (const name of order) {
      const startMs = performance.now();
      const taken = await sides[name]!();
      if (turn >= 0) samples[name].push(...[taken].flat());
      // What a side does after it has answered should not fall into the next side's sample.
      await sleep(Math.min(MAX_PAUSE_MS, (performance.now() - startMs) / 5));
    }
    order.push(order.shift()!);
  }
  const seconds = (performance.now() - beganMs) / 1000;
  if (seconds >= 1) console.error(`  ${Object.keys(samples).join(", ")}: ${seconds.toFixed(1)} s`);
  return samples;
}

export const timing =
  (work: () => Promise<unknown>): Take =>
  () =>
    timed(work);

/** Takes `count` samples of single calls, one after another. */
export type Block = (count: number) => Promise<number[]>;

export const blockOf =
  (call: () => Promise<unknown>): Block =>
  async (count) => {
    const samples = [];
    while (samples.length < count) samples.push(await timed(call));
    return samples;
  };

/** Takes about `calls` samples of each side in short blocks, after half as many to warm up. */
export function inBlocks(calls: number, sides: Record<string, Block | undefined>): Promise<Samples> {
  const takes = Object.entries(sides).map(([name, block]) => [name, block && (() => block(Math.min(BLOCK, calls)))]);
  const turns = Math.ceil(calls / BLOCK);
  return inTurns(turns, Object.fromEntries(takes), Math.ceil(turns / 2));
}

/** A sample is the calls a second over one short period. `call` gets a number that counts up, to choose a device by. */
export function rateOf({ rateMs }: Plan, call: (serial: number) => Promise<unknown>): Take {
  let serial = 0;
  return async () => {
    const [first, startMs] = [serial, performance.now()];
    const keepCalling = async () => {
      do await call(serial++);
      while (performance.now() - startMs < rateMs);
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, keepCalling));
    return (1000 * (serial - first)) / (performance.now() - startMs);
  };
}
