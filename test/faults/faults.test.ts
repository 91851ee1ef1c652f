// FAULTS, DEVICES and SEED choose a longer or another run. The seed fixes the choices; the machine still decides their timing.
import { join } from "node:path";
import { afterEach, expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { injectFaults } from "./faults.ts";
import { violationsIn } from "./history.ts";
import { seeded } from "./random.ts";
import { Traffic } from "./traffic.ts";
import { startWorld, type World, type WorldOptions } from "./world.ts";

const FAULTS = Number(process.env.FAULTS || 20);
const DEVICES = Number(process.env.DEVICES || 24);
const SEED = process.env.SEED || "1";
const newFolder = scratchFolders();

let world: World;
const clients: Fleet[] = [];
afterEach(async () => {
  await Promise.all(clients.splice(0).map((client) => client.close()));
  await world?.stop();
});

const start = async (options: Omit<WorldOptions, "executions">) =>
  (world = await startWorld({ ...options, executions: join(newFolder(), "executions") }));

function client(url: string | string[]): Fleet {
  clients.push(connect({ url, token: world.cluster.token }));
  return clients.at(-1);
}

test(
  `every promise holds through ${FAULTS} faults, with seed ${SEED}`,
  async () => {
    await start({ natsNodes: 3, dispatchers: 2, registries: 2, processes: 3, devicesEach: Math.ceil(DEVICES / 3) });
    const urls = world.proxies.map(({ url }) => url);
    const traffic = new Traffic(world.deviceIds, seeded(SEED));
    const listening = traffic.listen(client(urls));
    for (const order of [urls, urls.toReversed()]) traffic.call(client(order));
    const faults = await injectFaults(world, FAULTS, (lane) => seeded(`${SEED}/${lane}`));
    await traffic.stop();

    const reader = client(urls);
    await until(
      "every device is back, and storage takes writes",
      async () => {
        const { succeeded, stored } = await reader.invokeMany("function(count)", { call: -1 }).catch((error) => error);
        return stored && succeeded === world.deviceIds.length;
      },
      60_000,
    );
    await traffic.readBack(reader);
    const heard = traffic.ticks.length;
    await Promise.race([listening, until("the subscriber hears new events", () => traffic.ticks.length > heard)]);

    const history = { ...traffic, executions: world.executions() };
    const outcomes = {};
    for (const { final, seen } of history.calls) {
      for (const { outcome } of final?.endings ?? seen) outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
    const sizes = { calls: history.calls.length, executions: history.executions.length, events: heard };
    process.stdout.write(`${JSON.stringify({ ...sizes, outcomes, faults }, undefined, 2)}\n`);
    expect(violationsIn(history).slice(0, 20)).toEqual([]);
    expect(Object.keys(outcomes)).toEqual(expect.arrayContaining(["succeeded", "failed", "declined", "cancelled"]));
    expect(sizes.executions).toBeGreaterThan(20 * FAULTS);
  },
  180_000 + FAULTS * 10_000,
);

test.each([
  [false, []],
  [true, ["invoke 1 ran twice on unit.0"]],
])(
  "an answer is lost with its connection: with de-duplication off = %s, the checker finds %j",
  async (forgetful, found) => {
    await start({ registries: 0, processes: 1, devicesEach: 1, forgetful });
    const fleet = client(world.cluster.url);
    const [proxy] = world.proxies;
    proxy.mute();
    const invoked = fleet.invoke("function(count)", { call: 1 });
    await until("the call has run", () => world.executions().length > 0);
    proxy.cut();
    expect(await invoked).toMatchObject({ success: true });
    // This follows the second copy on the device's stream.
    await fleet.invoke("function(count)", { call: 2 });
    const calls = [{ number: 1, kind: "invoke", seen: [] }];
    expect(violationsIn({ calls, executions: world.executions(), ticks: [] })).toEqual(found);
  },
);
