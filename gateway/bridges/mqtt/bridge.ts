import { pause, systemClock } from "../../../core/clock.ts";
import type { Bridge } from "../kit/bridge.ts";
import { Announcements } from "./announcements.ts";
import { Broker, type BrokerOptions } from "./broker.ts";
import { followDiscovery } from "./discovery/discovery.ts";
import type { MapEntry } from "./map/file.ts";
import { mappingOf } from "./map/mapping.ts";
import { MappedDevice } from "./mapped-device.ts";
import { followTasmota } from "./tasmota.ts";
import { ZigbeeNetwork } from "./zigbee2mqtt/network.ts";

/** How long the report at the start waits for devices that answer an announcement. */
const ANSWERS_MS = 1000;

export interface MqttOptions {
  broker: BrokerOptions;
  zigbeeBase: string | undefined;
  discoveryPrefix: string | undefined;
  /** Whether to say what Home Assistant says at its start, so that devices announce themselves again. */
  announce: boolean;
  mapped: readonly MapEntry[];
}

export async function openMqtt(bridge: Bridge, options: MqttOptions): Promise<Broker> {
  const { zigbeeBase, discoveryPrefix, announce, mapped } = options;
  const broker = new Broker(options.broker, bridge);
  for (const entry of mapped) new MappedDevice(bridge.add(entry.id), broker, mappingOf(entry));
  if (zigbeeBase !== undefined) new ZigbeeNetwork(bridge, broker, zigbeeBase);
  if (discoveryPrefix !== undefined) {
    const announcements = new Announcements(bridge, broker);
    followDiscovery(announcements, discoveryPrefix, zigbeeBase);
    followTasmota(announcements);
  }
  if (announce)
    broker.readiness.listen(
      () => broker.isReady && broker.publish({ topic: `${discoveryPrefix}/status`, payload: "online" }),
    );
  await broker.open();
  if (announce) await pause(systemClock, ANSWERS_MS, bridge.ending);
  return broker;
}
