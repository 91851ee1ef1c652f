// A thermometer that emits a reading twice a second. Start it with: fleetcall run examples/sensor.ts
import { defineDevice, event, rpc } from "fleetcall/edge";
import { z } from "zod";

let heaterOn = false;

/** Read your hardware here. */
function readCelsius(): number {
  return (heaterOn ? 35 : 21) + Math.round(Math.random() * 10) / 10;
}

export default defineDevice({
  id: "thermometer-1",
  identity: { device_type: "thermometer" },
  labels: { category: "sensor", location: "greenhouse" },
  status: () => ({ heater_on: heaterOn }),
  functions: {
    get_reading: rpc({
      description: "Read the temperature.",
      labels: { direction: "read", modality: "thermal" },
      handler: () => ({ celsius: readCelsius() }),
    }),
    set_heater: rpc({
      description: "Switch the heater on or off.",
      labels: { direction: "write" },
      params: z.object({ on: z.boolean() }),
      handler: ({ on }) => {
        heaterOn = on;
        return { heater_on: heaterOn };
      },
    }),
  },
  events: {
    reading: event({
      description: "A new temperature.",
      labels: { modality: "thermal" },
      payload: z.object({ celsius: z.number() }),
    }),
  },
  periodic: {
    sample: { everyMs: 500, run: (device) => device.emit("reading", { celsius: readCelsius() }) },
  },
});
