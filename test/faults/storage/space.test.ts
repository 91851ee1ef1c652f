// Devices and tenants that write more than the store holds, or faster than it takes.
import { randomBytes } from "node:crypto";
import { expect, test } from "@jest/globals";
import { startDevice } from "fleetcall/edge";
import { pickPorts } from "../../../cli/local/ports.ts";
import { runCli } from "../../support/cli.ts";
import { startThinDevice } from "../../support/thin-device.ts";
import { codeOf, collect } from "../../support/tokens.ts";
import { until } from "../../support/until.ts";
import { failureOf, metricOf, restartServices, type System, useSystems } from "./system.ts";

const startSystem = useSystems();
const SMALL = { env: { FLEETCALL_STORE_SIZE: "24MB" }, natsConfig: "jetstream { max_file_store: 25MB }" };
const MB = 2 ** 20;
const lumpOf = (bytes: number) => randomBytes(0.75 * bytes).toString("base64");
const robot = {
  id: "robot",
  functions: { estop: { handler: () => "stopped" }, work: { handler() {} } },
  events: { bump: {} },
};

async function otherTenant(system: System) {
  const { token, client } = await system.as("boss", { role: "admin", tenant: "quiet" });
  const device = await startDevice(robot, { url: system.urls, token, onConnection() {} });
  system.onStop(() => device.stop());
  return { client, device };
}

async function monitored(system: System) {
  const port = await pickPorts(1);
  const { url } = await system.cluster.add("dispatcher", { FLEETCALL_MONITOR_PORT: String(port) });
  return { url, metric: (start: string) => metricOf(`http://127.0.0.1:${port}`, start) };
}

test("a device that emits twice the store's size costs only its own tenant's oldest events", async () => {
  const system = await startSystem(SMALL);
  const { fleet, urls } = system;
  const quiet = await otherTenant(system);
  const camera = await system.attach({ ...robot, events: { frame: {} } }, { url: urls });
  await system.as("leaver", { role: "viewer" });
  const [bumps, frames] = [quiet.client.subscribe("event(bump)"), fleet.subscribe("event(frame)")];
  await Promise.all([bumps.ready, frames.ready]);
  const [beforeBump, beforeFrames] = [bumps.cursor, frames.cursor];
  quiet.device.emit("bump", { hard: true });
  await collect(bumps, 1);

  const pixels = lumpOf(MB / 4);
  camera.emit("frame", { number: 1, pixels });
  for await (const { payload } of frames) {
    if (payload["number"] === 200) break;
    camera.emit("frame", { number: Number(payload["number"]) + 1, pixels });
  }

  await fleet.access.revokeToken("leaver");
  await restartServices(system, "SIGKILL");
  await until("the robot is back", async () => (await fleet.getDeviceStatus("robot")).online);
  const { correlation_id } = await fleet.broadcast("function(estop)");
  expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 1 });
  expect(await collect(quiet.client.subscribe("event(bump)", { since: beforeBump }), 1)).toMatchObject([
    { payload: { hard: true } },
  ]);
  const gap = await failureOf(collect(fleet.subscribe("event(frame)", { since: beforeFrames }), 1));
  expect(gap).toMatchObject({ code: "not_found", message: expect.stringContaining("deleted to make room") });
  expect(await collect(fleet.subscribe("event(frame)", { since: gap.details.cursor }), 1)).toHaveLength(1);
});

test("a tenant that fills its part is told the cure, which works, and takes nothing from another", async () => {
  const system = await startSystem(SMALL);
  const { fleet, urls, cluster } = system;
  const quiet = await otherTenant(system);
  const { metric } = await monitored(system);
  await system.attach(robot, { url: urls });
  const cli = (...words: string[]) =>
    runCli(words, { env: { FLEETCALL_URL: urls[0], FLEETCALL_TOKEN: cluster.token, FLEETCALL_HOME: system.folder } });
  const storageFinding = async () =>
    JSON.parse((await cli("doctor", "--json")).stdout).checks.find(({ check }) => check === "storage");
  const held = await fleet.broadcast("function(work)", {}, { fireInMs: 600_000 });
  expect(await storageFinding()).toMatchObject({ status: "ok" });

  const large = { lump: lumpOf(MB / 4) };
  const refusal = await until("a broadcast is refused", () => failureOf(fleet.broadcast("function(work)", large)));
  expect(refusal).toMatchObject({
    details: { sent: false },
    message: expect.stringContaining("fleetcall storage trim operations"),
  });
  expect(await codeOf(fleet.broadcast("function(work)"))).toBe("ok");
  expect(await codeOf(quiet.client.broadcast("function(work)", large))).toBe("ok");
  expect((await fleet.cancel(held.correlation_id)).counts).toEqual({ cancelled: 1 });
  expect(await storageFinding()).toMatchObject({ status: "broken", fix: expect.stringContaining("storage trim") });
  const series = (name: string) => metric(`fleetcall_store_${name}{stream="operations"`);
  await until("the metrics show it", async () => (await series("bytes")) > 0.7 * (await series("budget_bytes")));

  expect(
    JSON.parse((await cli("storage", "trim", "operations", "--older-than", "0")).stdout).freed_bytes,
  ).toBeGreaterThan(5 * MB);
  expect(await codeOf(fleet.broadcast("function(work)", large))).toBe("ok");
  expect((await quiet.client.operations()).operations).toHaveLength(1);
});

test("a device cannot fill the store with answers to calls that it never got", async () => {
  const system = await startSystem(SMALL);
  const { fleet, urls, cluster } = system;
  const liar = await startThinDevice("liar", urls, cluster.token);
  system.onStop(() => liar.stop());
  const resultJson = JSON.stringify(lumpOf(MB / 8));
  for (let count = 0; count < 100; count++)
    liar.send({
      answer: { callId: `br-${randomBytes(12).toString("hex")}/work`, outcome: "OUTCOME_SUCCEEDED", resultJson },
    });
  // Its answer to this comes behind the others.
  expect(await fleet.invokeMany("function(work)")).toMatchObject({ succeeded: 1, stored: true });
  const { bytes, budget_bytes } = (await fleet.storage.usage()).streams.find(({ name }) => name === "operations");
  expect(bytes).toBeLessThan(budget_bytes / 4);
});

test("results and events wait on their devices while storage stands still, and none is lost", async () => {
  const system = await startSystem({ dispatchers: 1 });
  const { url, metric } = await monitored(system);
  const fleet = system.connect(url);
  const [result, payload] = [lumpOf(4 * MB), lumpOf(MB / 4)];
  let release: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  let begun = 0;
  const functions = { ...robot.functions, snap: { handler: () => (begun++, released.then(() => result)) } };
  const cameras = await Promise.all(
    Array.from({ length: 40 }, (_, at) =>
      system.attach({ id: `cam-${at}`, functions, events: { frame: {} } }, { url }),
    ),
  );
  const frames = fleet.subscribe("event(frame)");
  await frames.ready;
  const since = frames.cursor;
  await frames.close();
  const { correlation_id } = await fleet.broadcast("function(snap)", {}, { timeoutMs: 120_000 });
  await until("every handler has begun", () => begun === cameras.length);

  const [node] = system.cluster.nats.nodes;
  await node.kill("SIGSTOP");
  release();
  for (let number = 0; number < 5; number++) for (const camera of cameras) camera.emit("frame", { number, payload });
  await until(
    "devices are asked to wait",
    async () => (await metric('fleetcall_queue_depth{queue="paused_devices"')) >= 20,
  );
  expect(await fleet.invoke("device(cam-39).function(estop)")).toMatchObject({ result: "stopped" });
  expect(await metric('fleetcall_queue_depth{queue="unstored_outcomes"')).toBeLessThan(20);
  expect(await metric('fleetcall_queue_depth{queue="unstored_events"')).toBeLessThan(150);
  await node.kill("SIGCONT");

  const isDone = async () =>
    (await fleet.getOperation(correlation_id).catch(() => {}))?.counts.succeeded === cameras.length;
  await until("every result is stored", isDone, 90_000);
  const numbers = new Map(cameras.map(({ id }) => [id, []]));
  for (const event of await collect(fleet.subscribe("event(frame)", { since }), 5 * cameras.length))
    numbers.get(event.device_id).push(event.payload["number"]);
  expect([...numbers.values()]).toEqual(cameras.map(() => [0, 1, 2, 3, 4]));
}, 150_000);

test("a trim keeps the operations that are running or queued", async () => {
  const { fleet, urls, attach } = await startSystem();
  await (await attach({ id: "away", functions: { dock: { handler() {} } } }, { url: urls })).stop();
  await attach(robot, { url: urls });
  const done = await fleet.invokeMany("function(estop)");
  const held = await fleet.broadcast("function(estop)", {}, { fireInMs: 600_000 });
  const queued = await fleet.broadcast("function(dock)", {}, { queueForMs: 600_000 });
  await until("all are listed", async () => (await fleet.operations()).operations.length === 3);
  for (const { correlation_id } of [held, queued]) {
    expect(await fleet.storage.trim("operations", { olderThanMs: 0 })).toMatchObject({ unfinished: correlation_id });
    await fleet.cancel(correlation_id);
    expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ cancelled: 1 });
  }
  expect(await codeOf(fleet.getOperation(done.correlation_id))).toBe("not_found");
  expect(await fleet.storage.trim("operations", { olderThanMs: 0 })).not.toHaveProperty("unfinished");
  expect((await fleet.operations()).operations).toEqual([]);
});
