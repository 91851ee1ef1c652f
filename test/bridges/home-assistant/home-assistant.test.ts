import { expect, test } from "@jest/globals";
import { until } from "../../support/until.ts";
import { startZigbee2mqtt } from "../../support/zigbee2mqtt.ts";
import { SHORT_MS, useBridges } from "../rig.ts";
import { useHomeAssistant } from "./server.ts";

const rig = useBridges();
const hass = useHomeAssistant();

const bridge = (...flags: string[]) =>
  rig.bridge(["home-assistant", "--server", hass.url, ...flags], { env: { HASS_TOKEN: hass.token } });
const expose = (entityId: string, should_expose: boolean) =>
  hass.ask({
    type: "homeassistant/expose_entity",
    assistants: ["conversation"],
    entity_ids: [entityId],
    should_expose,
  });

test("one call switches the lights of two brokers and a Home Assistant, and names the dead ones", async () => {
  const [berlin, paris] = [await rig.broker(), await rig.watchedBroker("desk/set")];
  const bulb = { address: "0x01", name: "Küche", state: { state: "OFF" } };
  const zigbee = await startZigbee2mqtt(await berlin.client(), [bulb, { address: "0x02", name: "Keller" }]);
  await zigbee.send("Keller/availability", { state: "offline" }, true);
  await paris.send("homeassistant/light/desk/config", { cmd_t: "desk/set", stat_t: "desk/state" });
  await Promise.all([
    rig.bridge(["mqtt", "--broker", berlin.url, "--id-prefix", "berlin."]),
    rig.bridge(["mqtt", "--broker", paris.broker.url, "--id-prefix", "paris."]),
    bridge("--id-prefix", "home."),
  ]);
  expect(await hass.stateOf("light.bed_light")).toBe("off");

  const running = rig.cli(["invoke-many", "device(category:light).function(set)", "--param", "state=true"]);
  await until("the desk lamp has its command", () => paris.heard.includes("desk/set ON"));
  await paris.send("desk/state", "ON", false);
  const { code, stdout } = await running;
  const answer = JSON.parse(stdout);
  const confirmed = answer.results.filter(({ result }) => result.confirmed).map(({ device_id }) => device_id);
  expect(confirmed).toEqual(expect.arrayContaining(["berlin.0x01", "paris.light.desk", "home.light.bed_light"]));
  expect(answer).toMatchObject({ errors: [], offline_devices: ["berlin.0x02", "home.light.dead_lamp"] });
  expect(code).not.toBe(0);
  expect([bulb.state.state, await hass.stateOf("light.bed_light")]).toEqual(["ON", "on"]);
});

test("only exposed entities come, with their areas, and changes to either are followed", async () => {
  const { found } = await bridge();
  expect(found.devices).toContainEqual({
    device_id: "light.bed_light",
    name: "Bed Light",
    category: "light",
    online: true,
  });
  expect(found.skipped).toContainEqual({ what: "lock.front_door", why: expect.stringContaining("not exposed") });
  const { area_id } = await hass.ask({ type: "config/area_registry/create", name: "Büro 1/Süd" });
  const { device_id } = await hass.ask({ type: "config/entity_registry/get", entity_id: "light.bed_light" });
  await hass.ask({ type: "config/device_registry/update", device_id, area_id });
  await rig.seen("light.bed_light", (device) => device.labels.location === "Büro 1/Süd");
  await expose("light.ceiling_lights", false);
  await rig.seen("light.ceiling_lights", (device) => device === undefined);
  await expose("light.ceiling_lights", true);
  await rig.seen("light.ceiling_lights", (device) => device?.online);
});

test("with --all every entity is a device, and each kind confirms what it is set to", async () => {
  const { found } = await bridge("--all");
  expect(found.skipped).toEqual([]);
  expect(found.devices).toHaveLength((await hass.ask({ type: "get_states" })).length as number);
  const calls = [
    ["light.kitchen_lights", { state: true, brightness: 77, color_temp_kelvin: 3000 }],
    ["switch.ac", { state: true }],
    ["fan.living_room_fan", { state: true, percentage: 66 }],
    ["fan.ceiling_fan", { percentage: 50 }],
    ["lock.kitchen_door", { locked: true }],
    ["cover.hall_window", { position: 20 }],
    ["cover.kitchen_window", { open: true }],
    ["climate.heatpump", { hvac_mode: "heat", temperature: 19.5 }],
    ["number.volume", { value: 17 }],
    ["select.speed", { value: "light_speed" }],
  ] as const;
  const outcomes = await Promise.all(calls.map(([id, params]) => rig.call(id, "set", params)));
  expect(outcomes).toMatchObject(calls.map(([device_id]) => ({ device_id, result: { confirmed: true } })));
  await rig.seen(
    "sensor.outside_temperature",
    ({ full_status }) => full_status.state === 15.6 && full_status.unit === "°C",
  );
  expect(JSON.stringify(await rig.device("camera.demo_camera"))).not.toContain("token");
  expect(await rig.call("button.push", "press")).toMatchObject({ result: { confirmed: false } });
  expect(await rig.call("lock.poorly_installed_door", "set", { locked: true })).toMatchObject({
    outcome: "failed",
    error: { message: "The lock is jammed." },
  });
});

test("Home Assistant's own success is not a success", async () => {
  await bridge();
  expect(await rig.call("switch.deaf", "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
  expect(await rig.call("switch.deaf", "set", { state: false })).toMatchObject({ result: { confirmed: false } });
  // Home Assistant only assumes the state of this one.
  expect(await rig.call("switch.decorative_lights", "set", { state: false })).toMatchObject({
    result: { confirmed: false },
  });
  // This one becomes unavailable as it is switched.
  expect(await rig.call("switch.plug", "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
  await rig.seen("switch.plug", (device) => !device.online);
  // This one reports again, which is not a change of state.
  for (const state of [false, false])
    expect(await rig.call("switch.ac", "set", { state })).toMatchObject({ result: { confirmed: true } });
});

test("a wrong token is an error that says so", async () => {
  const { code, stdout, stderr } = await rig.cli(["bridge", "home-assistant", "--server", hass.url], {
    env: { HASS_TOKEN: "wrong" },
  });
  expect([code, stdout + stderr]).toEqual([1, expect.stringContaining("refused the token in HASS_TOKEN")]);
});

test("its devices are offline while it restarts, and none is forgotten", async () => {
  const { found } = await bridge("--id-prefix", "again.");
  await hass.stop();
  const online = async () => (await rig.fleet.discover("device(again.*)")).matched;
  await until("all are offline", async () => (await online()) === 0);
  await hass.start();
  await rig.seen("again.light.bed_light", (device) => device.online);
  const { matched } = await rig.fleet.discover("device(again.*)", { includeOffline: true });
  expect(matched).toBe(found.devices.length);
  expect(await rig.call("again.light.bed_light", "set", { brightness: 20 })).toMatchObject({
    result: { confirmed: true },
  });
}, 180_000);
