// A stand-in for Zigbee2MQTT, which needs a radio. It speaks the documented topics.
import type { MqttClient } from "mqtt";

const POWER = { type: "binary", name: "state", property: "state", access: 7, value_on: "ON", value_off: "OFF" };
const BRIGHTNESS = {
  type: "numeric",
  name: "brightness",
  property: "brightness",
  access: 7,
  value_min: 0,
  value_max: 254,
};
const TEMPERATURE = { type: "numeric", name: "temperature", property: "temperature", access: 1, unit: "°C" };

export const LIGHT = [{ type: "light", features: [POWER, BRIGHTNESS] }, TEMPERATURE];

export interface Simulated {
  address: string;
  name: string;
  exposes?: object[];
  /** Its cached state. */
  state?: Record<string, unknown>;
  /** What becomes of a command. By default it is obeyed. */
  reply?: "nothing" | "failure";
  /** For its entry in the list of devices. */
  more?: object;
}

export async function startZigbee2mqtt(client: MqttClient, devices: Simulated[], base = "zigbee2mqtt") {
  const send = (topic: string, value: unknown, retain = false) =>
    client.publishAsync(`${base}/${topic}`, typeof value === "string" ? value : JSON.stringify(value), {
      retain,
      qos: retain ? 1 : 0,
    });
  let byName = new Map<string, Simulated>();
  const standIn = {
    /** Every `set` that has arrived. */
    commands: [] as { name: string; payload: Record<string, unknown> }[],
    send,
    /** Publishes the whole cache, as Zigbee2MQTT does for any news. */
    report(name: string, news: object = {}) {
      const device = byName.get(name);
      return send(name, (device.state = { ...device.state, ...news }));
    },
    list(listed: Simulated[], others: unknown[] = []) {
      byName = new Map(listed.map((device) => [device.name, device]));
      const entries = listed.map(({ address, name, exposes = LIGHT, more }) => ({
        ieee_address: address,
        friendly_name: name,
        type: "Router",
        disabled: false,
        definition: { vendor: "Example", model: "L1", description: "A bulb", exposes },
        ...more,
      }));
      const coordinator = { ieee_address: "0x00", friendly_name: "Coordinator", type: "Coordinator" };
      return send("bridge/devices", [coordinator, ...entries, ...others], true);
    },
  };
  client.on("message", (topic, message) => {
    const [, name, verb] = /^(.*)\/(set|get)$/s.exec(topic.slice(base.length + 1)) ?? [];
    const device = byName.get(name);
    if (!device) return;
    const payload = JSON.parse(message.toString());
    if (verb === "set") standIn.commands.push({ name, payload });
    if (!device.reply) return void standIn.report(name, verb === "set" ? payload : {});
    const text = `z2m: Publish '${verb}' '${Object.keys(payload)[0]}' to '${name}' failed: 'Error: no route'`;
    if (device.reply === "failure") void send("bridge/logging", { level: "error", message: text });
  });
  await client.subscribeAsync(["+", "+/+", "+/+/+"].flatMap((name) => [`${base}/${name}/set`, `${base}/${name}/get`]));
  await send("bridge/state", { state: "online" }, true);
  await standIn.list(devices);
  return standIn;
}
