// Devices that fill the store.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../support/until.ts";
import { mustBeRefusal } from "./errors.ts";
import type { World } from "./world.ts";

const DEVICES = 4;
/** Four of these are a megabyte. */
const LUMP = randomBytes(187_500).toString("base64");
/** Small enough to be stored after large entries are refused. */
const DROP = LUMP.slice(0, 12_000);
const FILL_LIMIT_MS = 300_000;

async function withHoses(world: World, work: (hoses: Awaited<ReturnType<World["attach"]>>[]) => Promise<void>) {
  const parts = {
    functions: { pour: { handler: () => LUMP.repeat(4) }, drip: { handler() {} } },
    events: { noise: {} },
  };
  const hoses = await Promise.all(
    Array.from({ length: DEVICES }, (_, at) => world.attach({ id: `hose.${at}`, ...parts }, { url: world.urls })),
  );
  await work(hoses);
  await Promise.all(hoses.map((hose) => hose.stop()));
}

export function floodEvents(world: World, megabytes: number): Promise<void> {
  return withHoses(world, async (hoses) => {
    for (let sent = 0; sent < megabytes; sent++) {
      for (const hose of hoses) hose.emit("noise", { lump: LUMP });
      await sleep(100);
    }
  });
}

/**
 * Has results stored until a broadcast is refused for want of room. Large results stop short of the budget, so the rest
 * is filled with small operations. Results that wait for room are stored after the cure, so only one round of them may wait:
 * more would fill this small store again.
 */
export function floodResults(world: World): Promise<void> {
  const fleet = world.connect();
  let poured: string | undefined;
  const pour = async () => {
    poured ??= (await fleet.broadcast("function(pour)", {}, { timeoutMs: 5000 })).correlation_id;
    const { counts, candidates } = await fleet.awaitReplies(poured, { timeoutMs: 500 });
    if (counts.succeeded === candidates) poured = undefined;
  };
  const drip = () => fleet.broadcast("device(hose.0).function(drip)", { drop: DROP }, { timeoutMs: 5000 });
  const saysFull = (error) => {
    mustBeRefusal(error);
    return error.code === "connection_error" && error.message.includes("it is full");
  };
  const isFull = async () => {
    const ends = await Promise.allSettled([pour(), ...Array.from({ length: 32 }, drip)]);
    return ends.filter((end) => end.status === "rejected" && saysFull(end.reason)).length > 0;
  };
  return withHoses(world, async () => void (await until("the store is full", isFull, FILL_LIMIT_MS)));
}
