// Switches a fleet of Zigbee lamps through one bridge, in turns with a bare MQTT client.
import type { Socket } from "node:net";
import type { MqttClient } from "mqtt";
import { startCli } from "../support/cli.ts";
import { hasMosquitto, type Mosquitto, startMosquitto } from "../support/mosquitto.ts";
import { expectCount, type Samples } from "./samples.ts";
import { withSystem } from "./system.ts";
import { inTurns, timing } from "./turns.ts";
import { startWorker, type Worker } from "./worker.ts";
import type { Zigbee } from "./workers/zigbee.ts";
import { deviceIds, type Plan } from "./workload.ts";

function switchBare(client: MqttClient, names: string[], isOn: boolean): Promise<void> {
  const state = isOn ? "ON" : "OFF";
  return new Promise((resolve) => {
    const waiting = new Set(names.map((name) => `zigbee2mqtt/${name}`));
    client.removeAllListeners("message").on("message", (topic, payload) => {
      if (JSON.parse(payload.toString()).state === state) waiting.delete(topic);
      if (waiting.size === 0) resolve();
    });
    for (const topic of waiting) client.publish(`${topic}/set`, JSON.stringify({ state }));
  });
}

async function withLamps(names: string[], work: (broker: Mosquitto, zigbee: Worker<Zigbee>) => Promise<Samples>) {
  const [broker, zigbee] = await Promise.all([startMosquitto(), startWorker<Zigbee>("zigbee")]);
  try {
    await zigbee.call("start", broker.url, names);
    return await work(broker, zigbee);
  } finally {
    await zigbee.stop();
    await broker.close();
  }
}

export async function measureBridge(plan: Plan): Promise<Samples> {
  if (!hasMosquitto()) {
    console.error("mosquitto is not installed, so the bridge is not measured.");
    return {};
  }
  const [names, rounds] = [deviceIds(plan.small), 3 * plan.rounds];
  // Each side has its own broker and lamps. Otherwise the bridge would work on the other side's changes of state.
  return withLamps(names, (bareBroker) =>
    withLamps(names, (broker, zigbee) =>
      withSystem(plan, async ({ fleet, home }) => {
        const client = await bareBroker.client();
        (client.stream as Socket).setNoDelay();
        await client.subscribeAsync("zigbee2mqtt/+");
        let [isOn, isBareOn] = [false, false];
        const switchOurs = async () => {
          const { results } = await fleet.invokeMany("device(category:light).function(set)", { state: (isOn = !isOn) });
          const confirmed = results.filter(({ result }) => (result as { confirmed: boolean }).confirmed);
          expectCount("confirmed lamps", confirmed.length, names.length);
        };
        const bridge = startCli(["bridge", "mqtt", "--broker", broker.url], { env: { FLEETCALL_HOME: home } });
        try {
          await bridge.printed("stdout", /\n/);
          await zigbee.call("report");
          return await inTurns(
            rounds,
            {
              "bridge switch": timing(switchOurs),
              "mqtt switch": timing(() => switchBare(client, names, (isBareOn = !isBareOn))),
            },
            Math.ceil(rounds / 2),
          );
        } finally {
          bridge.child.kill();
          await bridge.ended;
        }
      }),
    ),
  );
}
