import { type Clock, every } from "../../../core/clock.ts";
import type { Device, DeviceDefinition } from "../../definition.ts";
import { cameraModel } from "./camera.ts";
import { phoneModel } from "./phone.ts";
import { robotModel } from "./robot.ts";
import { sensorModel } from "./sensor.ts";

/** The kinds take turns in this order, so that 40 devices have 5 by 5 phones and 1,000 have 25 by 25. */
const TURNS = ["cam", "robot", "sensor", "phone", "phone", "phone", "phone", "phone"] as const;

/** How often something happens to one camera or sensor, unless the fleet is too large for that. */
const DEVICE_INTERVAL_MS = 2000;
const SHORTEST_FLEET_INTERVAL_MS = 100;

export interface MixedFleet {
  definitions: DeviceDefinition[];
  /** Makes the running cameras and sensors emit events in turn, on one timer. Returns a function that ends it. */
  animate(devices: readonly Device[], clock: Clock): () => void;
}

/** Cameras, robots, sensors and phones. The same size always gives the same fleet. */
export function mixedFleet(size: number, idPrefix = ""): MixedFleet {
  const models = { cam: cameraModel(), robot: robotModel(), sensor: sensorModel(), phone: phoneModel() };
  const counts = { cam: 0, robot: 0, sensor: 0, phone: 0 };
  const members = Array.from({ length: size }, (_, at) => TURNS[at % TURNS.length]!)
    .map((kind) => ({ kind, index: counts[kind]++ }))
    .map(({ kind, index }) => {
      const id = `${idPrefix}${kind}-${String(index + 1).padStart(3, "0")}`;
      return models[kind]({ id, index, count: counts[kind] });
    });

  return {
    definitions: members.map(({ definition }) => definition),
    animate(devices, clock) {
      const running = new Map(devices.map((device) => [device.id, device]));
      const lively = members.filter(({ definition, happen }) => happen && running.has(definition.id));
      if (lively.length === 0) return () => undefined;
      let turn = 0;
      return every(clock, Math.max(SHORTEST_FLEET_INTERVAL_MS, DEVICE_INTERVAL_MS / lively.length), () => {
        const { definition, happen } = lively[turn % lively.length]!;
        happen?.(running.get(definition.id)!, turn++);
      });
    },
  };
}
