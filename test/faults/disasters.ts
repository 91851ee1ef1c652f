// The faults that take stored history away. Each runs with no other fault, and notes in the traffic what it took.
import { cp, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { floodEvents, floodResults } from "./flood.ts";
import type { Call, Loss } from "./history.ts";
import type { Traffic } from "./traffic.ts";
import type { World } from "./world.ts";

/** Small enough to fill, and large enough for the traffic between two disasters. The store takes about half of it. */
const natsMegabytes = (devices: number) => 200 + 4 * devices;

export const smallNats = (devices: number) => `jetstream { max_file_store: ${natsMegabytes(devices)}MB }`;

/** How long the traffic runs between the steps of a disaster. */
const STRETCH_MS = 2000;
const MOST_TRIMS = 10;
/** Not tokens, which the services write back from memory. */
const ITEMS = ["message", "key", "room"];

export type Disaster = (world: World, traffic: Traffic) => Promise<Omit<Loss, "gaps">>;

const erase = (folder: string) => rm(folder, { recursive: true, force: true });

/** Ends every node, has `work` done on each one's folder, and starts them. Resolves to when they had ended. */
async function whileDown(world: World, signal: NodeJS.Signals, work: (folder: string, copy: string) => Promise<void>) {
  const { nats } = world.cluster;
  await Promise.all(nats.nodes.map((node) => node.kill(signal)));
  const endedAt = performance.now();
  await Promise.all(nats.nodes.map(({ folder }, at) => work(folder, join(world.folder, `copy-${at}`))));
  await nats.start();
  return endedAt;
}

async function runWhole(traffic: Traffic): Promise<void> {
  await traffic.whole();
  await sleep(STRETCH_MS);
}

const wipe: Disaster = async (world, traffic) => {
  await runWhole(traffic);
  const to = await whileDown(world, "SIGKILL", erase);
  await runWhole(traffic);
  return { items: ITEMS, from: 0, to };
};

const rewind: Disaster = async (world, traffic) => {
  await runWhole(traffic);
  const from = await whileDown(world, "SIGTERM", (folder, copy) => cp(folder, copy, { recursive: true }));
  await runWhole(traffic);
  const to = await whileDown(world, "SIGKILL", async (folder, copy) => {
    await erase(folder);
    await cp(copy, folder, { recursive: true });
    await erase(copy);
  });
  await runWhole(traffic);
  return { items: ITEMS, from, to };
};

const wasSeenToEnd = ({ seen }: Call) => seen.length > 0 && seen.every(({ outcome }) => outcome !== "pending");

const fill: Disaster = async (world, traffic) => {
  const megabytes = natsMegabytes(world.deviceIds.length);
  await floodEvents(world, megabytes / 6);
  // Events give way, so they have filled nothing.
  await traffic.whole();
  await floodResults(world);
  const olderThanMs = STRETCH_MS / 2;
  // A trim stops at the oldest operation that has not ended, so one may free too little.
  for (let trims = 1; ; trims++) {
    const fullAt = performance.now();
    // A full store can be read, and the cure will take these.
    await Promise.all([traffic.readBack((call) => call.endedAt < fullAt && wasSeenToEnd(call)), sleep(STRETCH_MS)]);
    const { unfinished } = await traffic.reader.storage.trim("operations", { olderThanMs });
    const { bytes, budget_bytes } = (await traffic.reader.storage.usage()).streams.find(
      ({ name }) => name === "operations",
    );
    if (bytes < budget_bytes / 3) break;
    if (trims === MOST_TRIMS)
      throw new Error(
        `Trims left ${bytes} bytes. They stop at ${JSON.stringify(unfinished && (await traffic.reader.getOperation(unfinished)))}`,
      );
  }
  const to = performance.now() - olderThanMs;
  await runWhole(traffic);
  return { items: [], from: 0, to };
};

export const DISASTERS = { "rewind NATS": rewind, "fill the store": fill, "wipe NATS": wipe };
