// `bridge mqtt --map`, with the example file.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { SHORT_MS, useBridges } from "./rig.ts";

const rig = useBridges();
const scratch = scratchFolders();

async function greenhouse(file = "examples/mqtt-map.yaml") {
  const { broker, send, heard } = await rig.watchedBroker("greenhouse/pump/+");
  await send("greenhouse/pump/online", "online");
  await send("greenhouse/pump/state", { relay: "OFF", motor: { rpm: 0 } });
  const { found } = await rig.bridge(["mqtt", "--broker", broker.url, "--map", file]);
  const sent = (line: string) => until(`${line} is sent`, () => heard.includes(`greenhouse/pump/${line}`));
  const report = (state: object) => send("greenhouse/pump/state", state, false);
  return { found, send, sent, report };
}

test("topics become status, events and a set function", async () => {
  const alarms = await rig.events("event(alarm)");
  const { found, send, sent, report } = await greenhouse();
  expect(found.devices).toEqual([
    { device_id: "pump-1", name: "Irrigation pump", category: "switch", online: true },
    { device_id: "soil-1", name: "soil-1", category: "sensor", online: false },
  ]);
  await send("greenhouse/soil/1", "41.5", false);
  await rig.seen("soil-1", (device) => device.online && device.full_status.moisture === 41.5);
  await send("greenhouse/pump/alarm", "dry", false);
  expect(await until("the alarm comes", () => alarms[0])).toEqual({ value: "dry" });

  const outcome = rig.call("pump-1", "set", { state: true, speed: 1500 });
  await Promise.all([sent("relay ON"), sent('command {"rpm":1500}')]);
  await report({ relay: "ON", motor: { rpm: 700 } });
  await report({ relay: "ON", motor: { rpm: 1490 } });
  expect((await outcome).result).toEqual({ confirmed: true, reported: { state: true, speed: 1490 } });
  expect(await rig.call("pump-1", "set", { speed: 4000 })).toMatchObject({ outcome: "rejected" });
});

test("a param stays one value of the payload", async () => {
  const { sent } = await greenhouse();
  const line = '", "relay": "ON", "x": "{{line}}';
  expect(await rig.call("pump-1", "announce", { line })).toMatchObject({ result: { confirmed: false } });
  await sent(`display ${JSON.stringify({ text: line })}`);
});

test("an emergency stop is confirmed only by the device's own report", async () => {
  const { sent, report } = await greenhouse();
  const silent = await rig.fleet.estop("device(pump-1)", { timeoutMs: SHORT_MS });
  expect(silent.confirmed).toBe(false);
  await sent("relay OFF");
  const reporting = setInterval(() => void report({ relay: "OFF" }), 100);
  const answered = await rig.fleet.estop("device(pump-1)").finally(() => clearInterval(reporting));
  expect(answered.confirmed).toBe(true);
  for (const guard of new Set([silent.guard_id, answered.guard_id])) await rig.fleet.guards.release(guard);
});

test("a device with a stop function has a connection of its own, and the others share one", async () => {
  const [broker, proxy] = [await rig.broker(), await startFlakyProxy(rig.cluster.url)];
  const file = join(scratch(), "map.yaml");
  const press = (name: string) => `{ id: ${name}, functions: { estop: { topic: ${name}, payload: "OFF" } } }`;
  writeFileSync(file, `devices: [${press("press-1")}, ${press("press-2")}, { id: a }, { id: b }, { id: c }]`);
  try {
    await rig.bridge(["mqtt", "--broker", broker.url, "--map", file, "--url", proxy.url, "--token", rig.cluster.token]);
    // One more is the bridge's own client, which watches its token.
    await until("three streams are open", () => proxy.connections === 4);
    expect((await rig.fleet.discover("device(via:mqtt)")).results).toHaveLength(5);
  } finally {
    await proxy.stop();
  }
});

test("a stop function that nothing can confirm does not count as a stop", async () => {
  const file = join(scratch(), "map.yaml");
  writeFileSync(file, "devices: [{ id: saw, functions: { estop: { topic: greenhouse/pump/saw, payload: 0 } } }]");
  const { sent } = await greenhouse(file);
  const stop = await rig.fleet.estop("device(saw)");
  await sent("saw 0");
  expect(stop.confirmed).toBe(false);
  await rig.fleet.guards.release(stop.guard_id);
});

test("a sensor that has been silent for too long is offline", async () => {
  const file = join(scratch(), "map.yaml");
  writeFileSync(file, "devices: [{ id: brief, offline_after: 2s, status: { level: brief } }]");
  const { send } = await greenhouse(file);
  await send("brief", "1", false);
  await rig.seen("brief", (device) => device.online);
  await rig.seen("brief", (device) => !device.online);
});

test("the docs show the example file as it is", () => {
  expect(readFileSync("docs/bridge-mqtt-map.md", "utf8")).toContain(readFileSync("examples/mqtt-map.yaml", "utf8"));
});
