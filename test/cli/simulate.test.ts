import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const system = useFleet();
const start = backgroundCommands();
const newFolder = scratchFolders();

const env = () => ({ FLEETCALL_URL: system.cluster.url, FLEETCALL_TOKEN: system.cluster.token });
const simulate = (...args) => start(["simulate", "--ephemeral", ...args], { env: env() });
const matched = async (selector, options?) => (await system.clients[0].discover(selector, options)).matched;

test("the default fleet has functions that change its state, and emits events", async () => {
  const [fleet] = system.clients;
  await simulate();
  const { device_keys } = await fleet.discoverLabels();
  expect(device_keys.category.values).toEqual({ phone: 25, camera: 5, robot: 5, sensor: 5 });

  const calls = [
    ["cam-001", "set_exposure", { exposure_ms: 5 }, "exposure_ms == 5"],
    ["cam-001", "capture_image", {}, "frames == 1"],
    ["robot-001", "move_to", { x: 3, y: 4 }, "x == 3 && y == 4"],
    ["robot-001", "grip_close", { force_n: 12 }, "gripper == 'closed' && force_n == 12"],
    ["robot-001", "grip_open", {}, "gripper == 'open'"],
    ["sensor-001", "set_threshold", { celsius: 0 }, "threshold == 0"],
    ["phone-007", "set_screen", { color: "red" }, "screen == 'red' && seat_row == 1 && seat_col == 1"],
    ["phone-007", "set_flashlight", { on: true }, "flashlight"],
    ["phone-007", "vibrate", {}, "vibrations == 1"],
  ];
  for (const [id, name, params, where] of calls) {
    expect(await fleet.invoke(`device(${id}).function(${name})`, params)).toMatchObject({ success: true });
    await until(`${id} has ${where}`, () => matched(`device(${id})`, { where }));
  }
  expect((await fleet.invokeMany("function(direction:read)")).counts).toEqual({ succeeded: 15 });

  expect((await fleet.invokeMany("function(estop)")).counts).toEqual({ succeeded: 40 });
  await fleet.invoke("device(robot-002).function(resume)");
  const { results, errors } = await fleet.invokeMany("function(grip_open)");
  expect(results.map(({ device_id }) => device_id)).toEqual(["robot-002"]);
  expect(errors.map(({ error }) => error.code)).toEqual(Array(4).fill("stopped"));

  const seen = new Set();
  for await (const { event } of fleet.subscribe("event(*)")) if (seen.add(event).size === 3) break;
  expect([...seen].sort()).toEqual(["motion_seen", "reading", "too_hot"]);
});

test.each([
  ["SIGINT", 130, 300],
  ["SIGTERM", 0, 3],
])("%s ends it with %i, after its %i devices have left", async (signal, code, devices) => {
  const { child, ended } = await simulate("--devices", String(devices));
  expect(await matched("device(*)")).toBe(devices);
  child.kill(signal);
  expect(await ended).toEqual({
    code,
    stdout: `${JSON.stringify({ devices, url: system.cluster.url })}\n`,
    stderr: "",
  });
  await until("the fleet is empty", async () => (await matched("device(*)", { includeOffline: true })) === 0);
});

test("a second simulator replaces the first, unless it has a prefix", async () => {
  const first = await simulate("--devices", "8");
  await simulate("--devices", "8", "--prefix", "east-");
  expect(await matched("device(*)")).toBe(16);
  await simulate("--devices", "8");
  const { code, stderr } = await first.ended;
  expect(code).toBe(1);
  expect(stderr.trim().split("\n")).toHaveLength(4);
});

test("a fleet file is declared exactly as written", async () => {
  const [fleet] = system.clients;
  const file = "test/vectors/discovery.json";
  const entries = JSON.parse(readFileSync(file, "utf8")).fleet;
  await simulate("--fleet", file);
  for (const { id, identity, labels, status, functions, events } of entries) {
    const shown = await fleet.getDeviceStatus(id);
    expect([shown.identity, shown.status]).toEqual([identity, status]);
    expect(shown.labels).toEqual({ location: status.location, type: identity.device_type, ...labels });
    for (const [axis, declared] of Object.entries({ function: functions, event: events })) {
      const { results } = await fleet.discover(`device(${id}).${axis}(*)`);
      expect(results).toEqual(declared.map((member) => ({ device_id: id, ...member })));
    }
  }
  const { result } = await fleet.invoke("device(ROBOT_43).function(grip_close)", { force_n: 2 });
  expect(result).toEqual({ called: "grip_close", params: { force_n: 2 } });
});

test("a mistake late in a fleet file starts no device", async () => {
  const file = join(newFolder(), "fleet.yaml");
  writeFileSync(file, "- id: early\n- id: late\n  labels: {floor: {level: 3}}\n");
  const { code, stderr } = await runCli(["simulate", "--fleet", file], { env: env() });
  expect([code, stderr]).toEqual([1, expect.stringContaining(`${file}, line 3: Entry 2 ("late")`)]);
  expect(await matched("device(early)", { includeOffline: true })).toBe(0);
});

test.each([
  [["--devices", "0"], 2, /whole number from 1/],
  [["--devices", "5", "--fleet", "f.json"], 2, /cannot be used with/],
  [["--token", "wrong"], 1, /^error: [^\n]*token[^\n]*\n$/],
])("refuses %j", async (args, code, message) => {
  const result = await runCli(["simulate", ...args], { env: env() });
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
});

test("without a control plane it says so once, and ends", async () => {
  const gone = await system.cluster.add("dispatcher");
  await gone.kill();
  const result = await runCli(["simulate", "--url", gone.url], { env: env() });
  expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(/^error: .*fleetcall up.*\n$/) });
});

test("devices that are not ephemeral stay on as offline", async () => {
  const { child, ended } = await start(["simulate", "--devices", "2"], { env: env() });
  child.kill();
  await ended;
  await until("they are offline", async () => (await matched("device(*)")) === 0);
  expect(await matched("device(*)", { includeOffline: true })).toBe(2);
});
