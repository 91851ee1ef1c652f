// The stand-in for Zigbee2MQTT. It obeys each command at once.
import type { Socket } from "node:net";
import { connectAsync } from "mqtt";
import { startZigbee2mqtt } from "../../support/zigbee2mqtt.ts";
import { serve } from "../worker.ts";

let reportAll: () => Promise<unknown>;

export const served = serve({
  async start(url: string, names: string[]) {
    const client = await connectAsync(url);
    (client.stream as Socket).setNoDelay();
    const state = { state: "OFF", brightness: 100, linkquality: 80 };
    const zigbee = await startZigbee2mqtt(
      client,
      names.map((name) => ({ address: name, name, state })),
    );
    reportAll = () => Promise.all(names.map((name) => zigbee.report(name)));
  },
  report: async () => void (await reportAll()),
});
export type Zigbee = typeof served;
