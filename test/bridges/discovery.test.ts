// Home Assistant's MQTT discovery and Tasmota's, on a real mosquitto.
import { join } from "node:path";
import { beforeAll, expect, test } from "@jest/globals";
import { usePrograms } from "../support/programs.ts";
import { pythonEnvironment } from "../support/python.ts";
import { until } from "../support/until.ts";
import { startZigbee2mqtt } from "../support/zigbee2mqtt.ts";
import { SHORT_MS, useBridges } from "./rig.ts";

const rig = useBridges();
const start = usePrograms();
let python: string;

beforeAll(async () => {
  const bin = await pythonEnvironment("discoverable", "test/bridges/programs/requirements.txt", { install: true });
  python = join(bin, "python");
}, 600_000);

test("devices made with ha-mqtt-discoverable are found, read and commanded", async () => {
  const broker = await rig.broker();
  const bridge = await rig.bridge(["mqtt", "--broker", broker.url]);
  const bench = start(python, ["test/bridges/programs/bench_device.py", String(broker.port)]);
  await bridge.printed("stderr", /text\.note: Skipped.*"text" is not supported/);
  const found = async () => (await rig.fleet.discover("device(device:Bench)")).results;
  await until("all are on the fleet", async () => (await found()).length === 10);
  expect((await found()).map(({ labels }) => `${labels.category} ${labels.name}`).sort()).toEqual([
    "button Bench Reset",
    "cover Bench Blind",
    "light Bench Lamp",
    "lock Bench Door",
    "number Bench Speed",
    "select Bench Mode",
    "sensor Bench Motion",
    "sensor Bench Temperature",
    "switch Bench Deaf",
    "switch Bench Relay",
  ]);
  expect((await rig.device("switch.relay")).labels).toMatchObject({ location: "Werkstatt Süd", via: "mqtt" });

  await rig.seen("binary_sensor.motion", (device) => device.full_status.state === true);
  await rig.seen("sensor.temperature", (device) => device.full_status.state === 21.5);
  for (const [id, params] of [
    ["switch.relay", { state: true }],
    ["light.lamp", { state: true, brightness: 90 }],
    ["light.lamp", { state: false }],
    ["cover.blind", { open: true }],
    ["lock.door", { locked: true }],
    ["number.speed", { value: 2.5 }],
    ["select.mode", { value: "full" }],
  ] as const)
    expect(await rig.call(id, "set", params)).toMatchObject({ result: { confirmed: true, reported: params } });
  expect(await rig.call("lock.door", "set", { locked: false })).toMatchObject({ outcome: "failed" });
  expect(await rig.call("switch.deaf", "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
  expect(await rig.call("select.mode", "set", { value: "off" })).toMatchObject({ outcome: "rejected" });
  expect(await rig.call("button.reset", "press")).toMatchObject({ result: { confirmed: false } });
  await bench.printed(/Reset got PRESS/);
  await bench.stop();
});

const PUMP = { "~": "Schuppen/Pumpe 1", name: "Pümpe/1", cmd_t: "~/set", stat_t: "~/state", avty_t: "~/status" };

test("abbreviations, availability and removal work, and a retained state confirms nothing", async () => {
  const { broker, send, heard } = await rig.watchedBroker("Schuppen/+/set");
  await send("homeassistant/switch/shed/pump/config", { ...PUMP, val_tpl: "{{ value_json.relay.on }}", stat_on: true });
  await send("Schuppen/Pumpe 1/state", { relay: { on: true } });
  const { found } = await rig.bridge(["mqtt", "--broker", broker.url]);
  const id = "switch.shed.pump";
  expect(found.devices).toEqual([{ device_id: id, name: "Pümpe/1", category: "switch", online: false }]);
  await send("Schuppen/Pumpe 1/status", "online");
  await rig.seen(id, (device) => device.online && device.full_status.state === true);
  expect(await rig.call(id, "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });

  const outcome = rig.call(id, "set", { state: true }, 2 * SHORT_MS);
  await until("it is sent", () => heard.length === 2);
  await send("Schuppen/Pumpe 1/state", { temperature: 20 }, false);
  expect(await outcome).toMatchObject({ outcome: "unknown" });
  expect(heard).toEqual(["Schuppen/Pumpe 1/set ON", "Schuppen/Pumpe 1/set ON"]);
  await send("homeassistant/switch/shed/pump/config", "");
  await rig.seen(id, (device) => device === undefined);
});

test("a command is not retained although the device asks for that, and its echo confirms nothing", async () => {
  const { broker, send } = await rig.watchedBroker();
  await send("homeassistant/switch/echo/config", { cmd_t: "echo", stat_t: "echo", ret: true, qos: 1 });
  await rig.bridge(["mqtt", "--broker", broker.url]);
  expect(await rig.call("switch.echo", "set", { state: true })).toMatchObject({ result: { confirmed: false } });
  const [late, topics] = [await broker.client(), []];
  await late.on("message", (topic) => topics.push(topic)).subscribeAsync("echo");
  await late.subscribeAsync("homeassistant/#");
  await until("the retained messages have come", () => topics.length);
  expect(topics).toEqual(["homeassistant/switch/echo/config"]);
});

test("one message describes a whole device, with scaled numbers", async () => {
  const { broker, send, heard } = await rig.watchedBroker("hall/set/#");
  const fan = { p: "fan", uniq_id: "f", pct_cmd_t: "~/set/speed", pct_stat_t: "~/speed", spd_rng_max: 4 };
  const light = { p: "light", uniq_id: "l", bri_cmd_t: "~/set/level", bri_stat_t: "~/level", bri_scl: 100 };
  const whole = { "~": "hall", dev: { name: "Hall" }, o: { name: "x" }, cmd_t: "~/set", cmps: { fan, light } };
  await send("homeassistant/device/hall/config", whole);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  for (const [id, params, sent, topic] of [
    ["fan.f", { percentage: 50 }, "2", "speed"],
    ["light.l", { brightness: 128 }, "50", "level"],
  ] as const) {
    const outcome = rig.call(id, "set", params);
    expect(await until("it is sent", () => heard.pop())).toBe(`hall/set/${topic} ${sent}`);
    await send(`hall/${topic}`, sent, false);
    expect(await outcome).toMatchObject({ result: { confirmed: true, reported: params } });
  }
  await send("homeassistant/device/hall/config", { ...whole, cmps: { fan: { p: "fan" }, light } });
  await rig.seen("fan.f", (device) => device === undefined);
  expect((await rig.device("light.l")).online).toBe(true);
});

test("only the speed that was sent confirms a fan's command", async () => {
  const { broker, send, heard } = await rig.watchedBroker("fan/speed/set");
  const fan = { uniq_id: "f", cmd_t: "fan/set", pct_cmd_t: "fan/speed/set", pct_stat_t: "fan/speed", spd_rng_max: 3 };
  await send("homeassistant/fan/f/config", fan);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  for (const [percentage, sent, wrong, reported] of [
    [0, "0", "1", 0],
    [10, "1", "0", 33],
    [66, "2", "1", 67],
    [100, "3", "2", 100],
  ] as const) {
    const outcome = rig.call("fan.f", "set", { percentage });
    expect(await until("it is sent", () => heard.pop())).toBe(`fan/speed/set ${sent}`);
    for (const speed of [wrong, sent]) await send("fan/speed", speed, false);
    expect(await outcome).toMatchObject({ result: { confirmed: true, reported: { percentage: reported } } });
  }
});

test("the report says what is skipped and why, and a Zigbee device is not found twice", async () => {
  const { broker, send } = await rig.watchedBroker();
  await startZigbee2mqtt(await broker.client(), [{ address: "0x0d", name: "bulb" }]);
  const configs = {
    "light/double": { cmd_t: "zigbee2mqtt/bulb/set", o: { name: "Zigbee2MQTT" } },
    "sensor/code": { stat_t: "a", val_tpl: "{{ value.__class__.__mro__[1].__subclasses__() }}" },
    "sensor/fine": { stat_t: "a" },
    "sensor/huge": { stat_t: "a", name: "x".repeat(2_000_000) },
    "switch/broken": "{",
    "switch/wild": { cmd_t: "a/#" },
  };
  for (const [place, config] of Object.entries(configs)) await send(`homeassistant/${place}/config`, config);
  const { found } = await rig.bridge(["mqtt", "--broker", broker.url]);
  expect(found.devices.map(({ device_id }) => device_id)).toEqual(["0x0d", "sensor.fine"]);
  expect(Object.fromEntries(found.skipped.map(({ what, why }) => [what, why]))).toEqual({
    Coordinator: "It is the coordinator.",
    "light.double": expect.stringContaining("Zigbee2MQTT itself"),
    "sensor.code": expect.stringContaining('"__subclasses__", which is not supported'),
    "homeassistant/sensor/huge/config": expect.stringContaining("The limit is"),
    "homeassistant/switch/broken/config": expect.stringContaining("JSON"),
    "switch.wild": expect.stringContaining('cannot have "+" or "#"'),
  });
});

test("more retained announcements than the broker queues at once are all read", async () => {
  const { broker, send } = await rig.watchedBroker();
  // Each is skipped for its missing topic, and so is counted without being attached.
  const config = { name: "x".repeat(5000) };
  for (const component of ["sensor", "binary_sensor", "switch", "button"])
    for (let at = 0; at < 900; at++) await send(`homeassistant/${component}/c${at}/config`, config);
  const bridge = await rig.bridge(["mqtt", "--broker", broker.url]);
  expect(bridge.found.skipped_count).toBe(3600);
  await bridge.printed("stderr", /max_queued_messages/);
});

test("--announce asks for announcements that are not retained", async () => {
  const { broker, send, heard } = await rig.watchedBroker("homeassistant/status");
  const starting = rig.bridge(["mqtt", "--broker", broker.url, "--announce"]);
  expect(await until("it asks", () => heard.pop())).toBe("homeassistant/status online");
  await send("homeassistant/sensor/shy/config", { stat_t: "shy" }, false);
  await starting;
  await rig.seen("sensor.shy", (device) => device?.online);
});

test("each relay of a Tasmota device is a switch, confirmed only by its own answer", async () => {
  const { broker, send, heard } = await rig.watchedBroker("cmnd/#");
  const topics = { t: "strip", ft: "%prefix%/%topic%/", tp: ["cmnd", "stat", "tele"] };
  const words = { state: ["OFF", "ON", "TOGGLE", "HOLD"], onln: "Online", ofln: "Offline" };
  const config = { mac: "AABBCC001122", dn: "Strip", fn: ["Löter", null], rl: [1, 1, 0], ...topics, ...words };
  await send("tasmota/discovery/AABBCC001122/config", config);
  await send("tele/strip/LWT", "Online");
  const { found } = await rig.bridge(["mqtt", "--broker", broker.url]);
  expect(found.devices).toMatchObject([{ name: "Löter", category: "switch" }, { name: "Strip 2" }]);
  const [first, second] = found.devices.map(({ device_id }) => device_id);
  await send("tele/strip/STATE", '{"Load":nan,"POWER1":"OFF","POWER2":"OFF"}', false);
  await rig.seen(second, (device) => device.full_status.state === false);

  const outcomes = [rig.call(first, "set", { state: true }, 2 * SHORT_MS), rig.call(second, "set", { state: true })];
  await until("both are sent", () => ["1", "2"].every((at) => heard.includes(`cmnd/strip/POWER${at} ON`)));
  await send("stat/strip/RESULT", { POWER2: "ON" }, false);
  expect(await Promise.all(outcomes)).toMatchObject([{ outcome: "unknown" }, { result: { confirmed: true } }]);
  await send("tele/strip/LWT", "Offline");
  await rig.seen(first, (device) => !device.online);
});
