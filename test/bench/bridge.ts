// Switches a fleet of Zigbee lamps through one bridge, and then with a bare MQTT client.
import type { Socket } from "node:net";
import { startCli } from "../support/cli.ts";
import { hasMosquitto, type Mosquitto, startMosquitto } from "../support/mosquitto.ts";
import { expectCount, type Samples, times } from "./samples.ts";
import { withSystem } from "./system.ts";
import { startWorker } from "./worker.ts";
import type { Zigbee } from "./workers/zigbee.ts";
import { deviceIds, type Plan } from "./workload.ts";

async function measureBare(broker: Mosquitto, names: string[], rounds: number): Promise<number[]> {
  const client = await broker.client();
  (client.stream as Socket).setNoDelay();
  await client.subscribeAsync("zigbee2mqtt/+");
  let state = "OFF";
  const switchAll = () =>
    new Promise<void>((resolve) => {
      state = state === "ON" ? "OFF" : "ON";
      const waiting = new Set(names.map((name) => `zigbee2mqtt/${name}`));
      client.removeAllListeners("message").on("message", (topic, payload) => {
        if (JSON.parse(payload.toString()).state === state) waiting.delete(topic);
        if (waiting.size === 0) resolve();
      });
      for (const topic of waiting) client.publish(`${topic}/set`, JSON.stringify({ state }));
    });
  return times(rounds, switchAll).finally(() => client.endAsync());
}

export async function measureBridge(plan: Plan): Promise<Samples> {
  if (!hasMosquitto()) {
    console.error("mosquitto is not installed, so the bridge is not measured.");
    return {};
  }
  const [names, rounds] = [deviceIds(plan.small), 3 * plan.rounds];
  const [broker, zigbee] = await Promise.all([startMosquitto(), startWorker<Zigbee>("zigbee")]);
  try {
    await zigbee.call("start", broker.url, names);
    const ours = await withSystem(plan, async ({ fleet, home }) => {
      const bridge = startCli(["bridge", "mqtt", "--broker", broker.url], { env: { FLEETCALL_HOME: home } });
      let state = false;
      try {
        await bridge.printed("stdout", /\n/);
        await zigbee.call("report");
        return await times(rounds, async () => {
          const params = { state: (state = !state) };
          const { results } = await fleet.invokeMany("device(category:light).function(set)", params);
          const confirmed = results.filter(({ result }) => (result as { confirmed: boolean }).confirmed);
          expectCount("confirmed lamps", confirmed.length, names.length);
        });
      } finally {
        bridge.child.kill();
        await bridge.ended;
      }
    });
    return { "bridge switch": ours, "mqtt switch": await measureBare(broker, names, rounds) };
  } finally {
    await zigbee.stop();
    await broker.close();
  }
}
