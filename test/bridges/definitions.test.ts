// Every device that Zigbee2MQTT knows, from the definitions in zigbee-herdsman-converters.
import { readFileSync } from "node:fs";
import { beforeAll, expect, test } from "@jest/globals";
import { checkCapabilities } from "../../core/declaration.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { declarationOf, profileOf } from "../../edge-agent/profile.ts";
import { descriptionOf } from "../../gateway/bridges/mqtt/zigbee2mqtt/description.ts";
import { capabilitiesOf } from "../../gateway/bridges/mqtt/zigbee2mqtt/exposes.ts";
import { runProgram } from "../support/programs.ts";
import { startZigbee2mqtt } from "../support/zigbee2mqtt.ts";
import { useBridges } from "./rig.ts";

const rig = useBridges();
let definitions: { model: string; exposes: never }[];

beforeAll(async () => {
  definitions = JSON.parse(await runProgram(process.execPath, ["test/bridges/programs/zigbee-definitions.js"]));
});

test("all become valid declarations, and the docs give the share of exposes that are supported", async () => {
  let [exposes, unsupported] = [0, 0];
  for (const definition of definitions) {
    const capabilities = capabilitiesOf(definition.exposes);
    const entry = { address: "0x01", name: definition.model, definition, isAwake: true };
    const description = descriptionOf(entry, capabilities, { set() {}, stop() {} });
    const profile = await profileOf({ id: "0x01", ...description } as never).catch((cause) => {
      throw new Error(`${definition.model}: ${cause.message}`);
    });
    const declared = declarationOf(profile);
    checkCapabilities(declared as never, DEFAULT_LIMITS);
    expect(Buffer.byteLength(JSON.stringify(declared))).toBeLessThan(DEFAULT_LIMITS.declarationBytes);
    exposes += capabilities.count;
    unsupported += capabilities.unsupported.length;
  }
  const [all, supported, devices] = [exposes, exposes - unsupported, definitions.length].map((count) =>
    count.toLocaleString("en"),
  );
  const page = readFileSync("docs/bridge-mqtt.md", "utf8").replace(/\s+/g, " ");
  expect(page.match(/All [\d,]+ device definitions|[\d,]+ of their [\d,]+ exposes/g)).toEqual([
    `All ${devices} device definitions`,
    `${supported} of their ${all} exposes`,
  ]);
}, 300_000);

test("every light and switch takes a boolean state, and no lock or cover does", () => {
  const kinds = new Map<string, Set<string>>();
  for (const { exposes } of definitions) {
    const { category, properties, groups } = capabilitiesOf(exposes);
    const state = properties.get("state") ?? groups.get("state")?.[0];
    kinds.set(category, (kinds.get(category) ?? new Set()).add(String(state?.isSettable && state.schema.type)));
  }
  for (const category of ["light", "switch", "fan"]) expect([...kinds.get(category)]).toEqual(["boolean"]);
  for (const category of ["lock", "cover", "sensor", "remote"]) expect(kinds.get(category)).not.toContain("boolean");
});

test.each([
  ["9290012573A", "light", { brightness: 255, color_temp: "warm" }, { brightness: 254, color_temp: 454 }],
  ["9290012573A", "light", { color: { x: 0.3, y: 0.4 } }, { color: { x: 0.3, y: 0.4 } }],
  ["TS0012", "switch", { state: true, state_right: false }, { state_left: "ON", state_right: "OFF" }],
  ["YRD426NRSC", "lock", { locked: false }, { state: "UNLOCK" }],
  ["E1757", "cover", { open: true }, { state: "OPEN" }],
  [
    "TRVZB",
    "climate",
    { occupied_heating_setpoint: 20.5, child_lock: true },
    { occupied_heating_setpoint: 20.5, child_lock: "LOCK" },
  ],
])("a %s is a %s that takes %j", async (model, category, params, payload) => {
  const broker = await rig.broker();
  const { exposes } = definitions.find((definition) => definition.model === model);
  const zigbee = await startZigbee2mqtt(await broker.client(), [{ address: "0x01", name: model, exposes }]);
  const { found } = await rig.bridge(["mqtt", "--broker", broker.url]);
  expect(found.devices).toMatchObject([{ category }]);
  expect(await rig.call("0x01", "set", params)).toMatchObject({ result: { confirmed: true } });
  expect(zigbee.commands).toEqual([{ name: model, payload }]);
});
