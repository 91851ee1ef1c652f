import { z } from "zod";
import { event, rpc } from "../../definition.ts";
import { benchOf, type Model, READ, scatter, States, WRITE } from "./model.ts";

const ZONES = ["door", "aisle", "bench"] as const;

export function cameraModel(): Model {
  const states = new States<{ exposure_ms: number; frames: number }>(0);
  const functions = {
    ...states.safetyFunctions,
    capture_image: rpc({
      description: "Take a picture, and return its number and settings.",
      labels: { ...WRITE, modality: "rgb" },
      params: z.object({ resolution: z.enum(["720p", "1080p", "4k"]).default("1080p") }),
      handler({ resolution }, { device }) {
        const state = states.working(device);
        return { frame: ++state.frames, resolution, exposure_ms: state.exposure_ms };
      },
    }),
    get_exposure: rpc({
      description: "Read the exposure time.",
      labels: { ...READ, safety: "informational" },
      handler: (_params, { device }) => ({ exposure_ms: states.of(device).exposure_ms }),
    }),
    set_exposure: rpc({
      description: "Set the exposure time.",
      labels: WRITE,
      params: z.object({ exposure_ms: z.number().positive().max(1000) }),
      handler: ({ exposure_ms }, { device }) => ({ exposure_ms: (states.of(device).exposure_ms = exposure_ms) }),
    }),
  };
  const events = {
    motion_seen: event({
      description: "Something moved in the picture.",
      labels: { modality: "motion", safety: "informational" },
      payload: z.object({ zone: z.enum(ZONES) }),
    }),
  };

  return (slot) => ({
    definition: {
      id: slot.id,
      identity: { device_type: "camera" },
      labels: { category: "camera", location: benchOf(slot.index) },
      status: states.add(slot, { exposure_ms: 20, frames: 0 }),
      functions,
      events,
    },
    happen: (device, turn) => device.emit("motion_seen", { zone: ZONES[scatter(turn, ZONES.length)] }),
  });
}
