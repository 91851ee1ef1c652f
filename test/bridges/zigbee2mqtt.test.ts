// A real mosquitto, with a stand-in for Zigbee2MQTT.
import { expect, test } from "@jest/globals";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { until } from "../support/until.ts";
import { LIGHT, type Simulated, startZigbee2mqtt } from "../support/zigbee2mqtt.ts";
import { SHORT_MS, useBridges } from "./rig.ts";

const rig = useBridges();
let serial = 0;

const lamp = (name: string, more: Partial<Simulated> = {}): Simulated => ({
  address: `0x${(++serial).toString(16).padStart(16, "0")}`,
  name,
  state: { state: "OFF", brightness: 10, linkquality: 50 },
  ...more,
});

/** The bridge has seen each device's state, as it has after its first minutes. */
async function network(devices: Simulated[], ...flags: string[]) {
  const broker = await rig.broker();
  const zigbee = await startZigbee2mqtt(await broker.client(), devices);
  const bridge = await rig.bridge(["mqtt", "--broker", broker.url, ...flags]);
  for (const { name } of devices) await zigbee.report(name);
  for (const { device_id } of bridge.found.devices)
    await rig.seen(device_id, (device) => device.full_status.linkquality);
  return { broker, zigbee, bridge };
}

test("names with spaces, slashes and umlauts are labels, and each lamp gets only its own command", async () => {
  const devices = ["Küche", "Küche/Decke", "Küche/Decke/Spot 1", "Büro 'Süd' ☀"].map((name) => lamp(name));
  const { zigbee, bridge } = await network(devices, "--label", "site=berlin", "--id-prefix", "b.");
  expect(bridge.found).toEqual({
    ready: true,
    devices: devices.map(({ address, name }) => ({ device_id: `b.${address}`, name, category: "light", online: true })),
    skipped: [{ what: "Coordinator", why: "It is the coordinator." }],
    skipped_count: 1,
  });
  for (const [at, { address, name }] of devices.entries()) {
    const params = { state: true, brightness: 100 + at };
    expect(await rig.call(`b.${address}`, "set", params)).toMatchObject({
      result: { confirmed: true, reported: params },
    });
    expect(zigbee.commands.splice(0)).toEqual([{ name, payload: { ...params, state: "ON" } }]);
    await rig.seen(`b.${address}`, (device) => device.full_status.brightness === params.brightness);
    const { labels, full_status } = await rig.device(`b.${address}`);
    expect(labels).toMatchObject({ via: "mqtt", site: "berlin", name });
    expect(full_status).toMatchObject(params);
  }
  expect((await rig.fleet.discover("device(name:Küche/*)")).matched).toBe(2);
});

test("an ignored command is unknown, a logged failure is failed, and a wrong value is never sent", async () => {
  const [deaf, broken] = [lamp("deaf", { reply: "nothing" }), lamp("broken", { reply: "failure" })];
  const { zigbee } = await network([deaf, broken]);
  expect(await rig.call(deaf.address, "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
  expect(await rig.call(broken.address, "set", { state: true })).toMatchObject({
    outcome: "failed",
    error: { code: "device_failed", message: expect.stringContaining("no route") },
  });
  for (const params of [{ brightness: 300 }, { state: "ON" }, { temperature: 20 }, {}])
    expect(await rig.call(deaf.address, "set", params)).toMatchObject({ outcome: "rejected" });
  expect(zigbee.commands.map(({ name }) => name)).toEqual(["deaf", "broken"]);
});

test("a stale retained state is shown, and confirms nothing", async () => {
  const dead = lamp("dead", { reply: "nothing" });
  const broker = await rig.broker();
  const zigbee = await startZigbee2mqtt(await broker.client(), [dead]);
  await zigbee.send("dead", { state: "ON" }, true);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  expect((await rig.device(dead.address)).full_status).toEqual({ state: true });
  expect(await rig.call(dead.address, "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
});

test("a report about something else does not confirm the cached value that comes with it", async () => {
  const deaf = lamp("deaf", { reply: "nothing", state: { state: "ON", temperature: 20, linkquality: 50 } });
  const { zigbee } = await network([deaf]);
  const during = async (news: object) => {
    const outcome = rig.call(deaf.address, "set", { state: true }, 2 * SHORT_MS);
    await until("the command is sent", () => zigbee.commands.pop());
    await zigbee.report("deaf", news);
    return outcome;
  };
  expect(await during({ temperature: 21 })).toMatchObject({ outcome: "unknown" });
  expect(await during({ linkquality: 60 })).toMatchObject({ result: { confirmed: false, unconfirmed: ["state"] } });
});

test("a lamp that already has the value confirms it, also one that the bridge has never heard", async () => {
  const quiet = lamp("quiet", { state: { state: "ON" }, more: { type: "EndDevice" } });
  const broker = await rig.broker();
  const zigbee = await startZigbee2mqtt(await broker.client(), [quiet]);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  expect((await rig.device(quiet.address)).full_status).toEqual({});
  for (const count of [1, 2]) {
    expect(await rig.call(quiet.address, "set", { state: true })).toMatchObject({ result: { confirmed: true } });
    expect(zigbee.commands).toHaveLength(count);
  }
});

test("a cache that repeats a value near the wanted one does not confirm it", async () => {
  const deaf = lamp("deaf", { reply: "nothing" });
  const { zigbee } = await network([deaf]);
  const outcome = rig.call(deaf.address, "set", { brightness: 11 });
  await until("the command is sent", () => zigbee.commands.length);
  await zigbee.report("deaf");
  expect(await outcome).toMatchObject({ result: { confirmed: false } });
});

test("a lock or a cover is confirmed only when its own reading agrees", async () => {
  const feature = (name: string, more: object) => ({ name, property: name, access: 7, ...more });
  const bolt = feature("state", { type: "binary", value_on: "LOCK", value_off: "UNLOCK" });
  const reading = feature("lock_state", {
    type: "enum",
    access: 1,
    values: ["not_fully_locked", "locked", "unlocked"],
  });
  const motor = feature("state", { type: "enum", values: ["OPEN", "CLOSE", "STOP"] });
  const door = lamp("door", {
    exposes: [{ type: "lock", features: [bolt, reading] }],
    state: { state: "UNLOCK", lock_state: "unlocked", linkquality: 50 },
  });
  const blind = lamp("blind", {
    exposes: [{ type: "cover", features: [motor, feature("position", { type: "numeric" })] }],
    state: { state: "CLOSE", position: 0, linkquality: 50 },
  });
  // The stand-in echoes each command at once, as Zigbee2MQTT does.
  const { zigbee } = await network([door, blind]);
  const set = async ({ address, name }: Simulated, params: object, news: object) => {
    const outcome = rig.call(address, "set", params);
    await until("the command is sent", () => zigbee.commands.pop());
    await zigbee.report(name, news);
    return outcome;
  };
  expect(await set(door, { locked: true }, { lock_state: "not_fully_locked" })).toMatchObject({
    outcome: "failed",
    error: { message: "The lock is jammed." },
  });
  expect(await set(door, { locked: true }, { lock_state: "locked" })).toMatchObject({ result: { confirmed: true } });
  expect(await rig.call(blind.address, "set", { open: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
  zigbee.commands.pop();
  expect(await set(blind, { open: true }, { position: 100 })).toMatchObject({ result: { confirmed: true } });
});

test("a bridge ends when another has taken all its devices", async () => {
  const { broker, bridge } = await network([lamp("one"), lamp("two")]);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  const { code, stdout, stderr } = await bridge.ended;
  expect([code === 0, stdout + stderr]).toEqual([false, expect.stringContaining("--id-prefix")]);
});

test("a new token takes the devices over only under the name of the old one, and the bridge says so", async () => {
  const [bulb, broker] = [lamp("bulb"), await rig.broker()];
  await startZigbee2mqtt(await broker.client(), [bulb]);
  const runWith = async (name: string) => {
    const { token } = await rig.fleet.access.createToken(name, { role: "device", ids: ["*"] });
    const bridge = await rig.bridge(["mqtt", "--broker", broker.url], { env: { FLEETCALL_TOKEN: token } });
    await rig.fleet.access.revokeToken(name);
    await bridge.ended;
    return bridge.found;
  };
  expect((await runWith("site")).devices).toHaveLength(1);
  expect((await runWith("other")).skipped).toContainEqual({
    what: bulb.address,
    why: expect.stringContaining('bridged with the token "site"'),
  });
  expect((await runWith("site")).devices).toHaveLength(1);
});

test("hundreds of devices that leave the list at once are all forgotten", async () => {
  const [lamps, broker] = [Array.from({ length: 400 }, (_, at) => lamp(`lamp ${at}`)), await rig.broker()];
  const zigbee = await startZigbee2mqtt(await broker.client(), lamps);
  const { found } = await rig.bridge(["mqtt", "--broker", broker.url, "--id-prefix", "many."]);
  expect(found.devices).toHaveLength(400);
  await zigbee.list(lamps.slice(0, 1));
  const known = async () => (await rig.fleet.discover("device(many.*)", { includeOffline: true })).matched;
  await until("one is left", async () => (await known()) === 1);
});

test("the bridge asks a mains device for its state", async () => {
  const [awake, broker] = [lamp("awake"), await rig.broker()];
  await startZigbee2mqtt(await broker.client(), [awake]);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  await rig.seen(awake.address, (device) => device.full_status.state === false);
});

test("a broker restart in mid-call leaves it unknown, and nothing is sent again or kept for later", async () => {
  const slow = lamp("slow", { reply: "nothing" });
  const { broker, zigbee } = await network([slow]);
  const outcome = rig.call(slow.address, "set", { state: true }, 4000);
  await until("the command is sent", () => zigbee.commands.length);
  await broker.stop();
  await rig.seen(slow.address, (device) => !device.online);
  await expect(rig.call(slow.address, "set", { brightness: 77 })).rejects.toThrow(/is offline .* nothing was sent/);
  await broker.start();
  await rig.seen(slow.address, (device) => device.online);
  expect(await outcome).toMatchObject({ outcome: "unknown" });

  const [late, heard] = [await broker.client(), []];
  await late.on("message", (_, payload) => heard.push(String(payload))).subscribeAsync("zigbee2mqtt/slow/set");
  slow.reply = undefined;
  await until(
    "the stand-in is back",
    async () => (await rig.call(slow.address, "set", { brightness: 5 }, SHORT_MS)).result,
  );
  expect(new Set(heard)).toEqual(new Set(['{"brightness":5}']));
  expect(zigbee.commands.filter(({ payload }) => payload.brightness !== 5)).toHaveLength(1);
});

test("a command that is lost with its connection is not sent on the next one", async () => {
  const [bulb, broker] = [lamp("bulb"), await rig.broker()];
  const zigbee = await startZigbee2mqtt(await broker.client(), [bulb]);
  const proxy = await startFlakyProxy(broker.url);
  try {
    const bridge = await rig.bridge(["mqtt", "--broker", proxy.url.replace("http", "mqtt")]);
    proxy.mute();
    expect(await rig.call(bulb.address, "set", { state: true }, SHORT_MS)).toMatchObject({ outcome: "unknown" });
    proxy.cut();
    await bridge.printed("stderr", /broker: Connected again/);
    await rig.seen(bulb.address, (device) => device.online);
    await rig.call(bulb.address, "set", { brightness: 5 });
    expect(zigbee.commands).toEqual([{ name: "bulb", payload: { brightness: 5 } }]);
  } finally {
    await proxy.stop();
  }
});

test("availability, Zigbee2MQTT's own state, renames and removals reach the fleet", async () => {
  const [one, other] = [lamp("one"), lamp("other")];
  const { zigbee } = await network([one, other]);
  await zigbee.send("one/availability", { state: "offline" }, true);
  await rig.seen(one.address, (device) => !device.online);
  await zigbee.send("one/availability", "online", true);
  await rig.seen(one.address, (device) => device.online);
  await zigbee.send("bridge/state", { state: "offline" }, true);
  await rig.seen(other.address, (device) => !device.online);
  await zigbee.send("bridge/state", { state: "online" }, true);

  await zigbee.send("other/availability", { state: "offline" }, true);
  await zigbee.list([{ ...one, name: "Flur/Süd" }]);
  await rig.seen(one.address, (device) => device.online && device.labels.name === "Flur/Süd");
  await rig.seen(other.address, (device) => device === undefined);
  expect(await rig.call(one.address, "set", { state: true })).toMatchObject({ result: { confirmed: true } });
  expect(zigbee.commands).toEqual([{ name: "Flur/Süd", payload: { state: "ON" } }]);
});

test("each button press is one event, and a retained one is none", async () => {
  const exposes = [
    { type: "enum", name: "action", property: "action", access: 1, values: ["single", "double"] },
    { type: "numeric", name: "action_duration", property: "action_duration", access: 1 },
  ];
  const [remote, broker] = [lamp("remote", { exposes }), await rig.broker()];
  const zigbee = await startZigbee2mqtt(await broker.client(), [remote]);
  await zigbee.send("remote", { action: "double", battery: 90 }, true);
  const presses = await rig.events(`device(${remote.address}).event(action)`);
  await rig.bridge(["mqtt", "--broker", broker.url]);
  for (const action of ["single", "", "single"]) await zigbee.send("remote", { action, battery: 90 });
  await zigbee.send("remote", { action: "double", action_duration: 2, battery: 89 });
  await until("the last press has come", () => presses.some((press) => press.action_duration));
  expect(presses).toEqual([{ action: "single" }, { action: "single" }, { action: "double", action_duration: 2 }]);
  await rig.seen(remote.address, (device) => device.full_status.battery === 89 && !("action" in device.full_status));
});

test("a malformed or huge message costs only its own device", async () => {
  const [good, bad] = [lamp("good"), lamp("bad")];
  const { zigbee, bridge } = await network([good, bad]);
  await zigbee.send("bad", "{not json");
  await rig.seen(bad.address, (device) => /JSON/.test(device.full_status.status_error));
  await zigbee.send("bad", { text: "x".repeat(5_000_000) });
  await rig.seen(bad.address, (device) => /limit/.test(device.full_status.status_error));
  await zigbee.send("bridge/devices", "[{", true);
  await bridge.printed("stderr", /bridge\/devices: Skipped/);
  await zigbee.send("bridge/devices", "[null]");
  await bridge.printed("stderr", /entry 1 of .*: Skipped/);
  expect(await rig.call(good.address, "set", { brightness: 5 })).toMatchObject({ result: { confirmed: true } });

  const odd = lamp("odd\0name");
  const partly = lamp("partly", { exposes: [...LIGHT, { type: "hologram", property: "shape" }, null] });
  await zigbee.list([good, bad, odd, partly, lamp("a/#")], [7, { ieee_address: "0x7", friendly_name: "new" }]);
  await bridge.printed("stderr", /shape of partly: Skipped. Its type .*hologram[^]*a\/#: Skipped[^]*new: Skipped/);
  await rig.seen(partly.address, (device) => device?.online);
  for (const { address } of [good, bad, partly])
    expect(await rig.call(address, "set", { state: true })).toMatchObject({ result: { confirmed: true } });
  await rig.seen(bad.address, (device) => !("status_error" in device.full_status));
});

test("guards apply, and a stop names a lamp as having no stop function", async () => {
  const bulb = lamp("guarded");
  const { zigbee } = await network([bulb]);
  const selector = `device(${bulb.address})`;
  const rule = await rig.fleet.guards.addRule("dim", `${selector}.function(set)`, {
    effect: "deny",
    when: "params.brightness > 100",
  });
  expect(await rig.call(bulb.address, "set", { brightness: 200 })).toMatchObject({ outcome: "denied" });
  await rig.fleet.guards.release(rule.guard_id);
  const stop = await rig.fleet.estop(selector);
  expect(stop).toMatchObject({ confirmed: false, without_function_devices: [bulb.address] });
  expect(await rig.call(bulb.address, "set", { state: true })).toMatchObject({ outcome: "denied" });
  expect(zigbee.commands).toEqual([]);
  await rig.fleet.guards.release(stop.guard_id);
  await until("it acts again", async () => (await rig.call(bulb.address, "set", { state: true })).result);
});
