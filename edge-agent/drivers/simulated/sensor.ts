import { z } from "zod";
import { event, rpc } from "../../definition.ts";
import { benchOf, type Model, READ, scatter, States, WRITE } from "./model.ts";

/** From 18.0 to 26.0 degrees. */
const temperatureAt = (seed: number): number => (180 + scatter(seed, 81)) / 10;

export function sensorModel(): Model {
  const states = new States<{ celsius: number; threshold: number }>(2);
  const temperature = z.object({ celsius: z.number() });
  const functions = {
    ...states.safetyFunctions,
    get_reading: rpc({
      description: "Read the temperature.",
      labels: { ...READ, modality: "thermal", safety: "informational" },
      handler: (_params, { device }) => ({ celsius: states.of(device).celsius }),
    }),
    set_threshold: rpc({
      description: "Set the temperature above which a reading raises too_hot.",
      labels: { ...WRITE, modality: "thermal" },
      params: temperature,
      handler: ({ celsius }, { device }) => ({ threshold: (states.of(device).threshold = celsius) }),
    }),
  };
  const events = {
    reading: event({
      description: "A new temperature.",
      labels: { modality: "thermal", safety: "informational" },
      payload: temperature,
    }),
    too_hot: event({
      description: "A reading was above the threshold.",
      labels: { modality: "thermal", safety: "critical" },
      payload: temperature,
    }),
  };

  return (slot) => ({
    definition: {
      id: slot.id,
      identity: { device_type: "sensor" },
      labels: { category: "sensor", location: benchOf(slot.index) },
      status: states.add(slot, { celsius: temperatureAt(slot.index), threshold: 30 }),
      functions,
      events,
    },
    happen(device, turn) {
      const state = states.of(device);
      const celsius = (state.celsius = temperatureAt(turn));
      device.emit("reading", { celsius });
      if (celsius > state.threshold) device.emit("too_hot", { celsius });
    },
  });
}
