import { z } from "zod";
import { event, rpc } from "../../definition.ts";
import { benchOf, type Model, READ, scatter, States, WRITE } from "./model.ts";
import { type Binary, binary } from "../../../core/binary.ts";
import { drawPng } from "./png.ts";

const ZONES = ["door", "aisle", "bench"] as const;

/** A sixth of the real heights, so that a fleet of cameras stays cheap. */
const HEIGHTS = { "720p": 120, "1080p": 180, "4k": 360 };

/** A ball on a bench, which rolls on with each frame. */
function picture(height: number, frame: number): Binary {
  const width = Math.round((height * 16) / 9);
  const ballX = width * (0.15 + 0.1 * (frame % 8));
  const colourAt = (x: number, y: number): number =>
    Math.hypot(x - ballX, y - 0.55 * height) < 0.15 * height ? 0xe8590c : y > 0.7 * height ? 0x868e96 : 0xd0ebff;
  return binary(drawPng(width, height, colourAt), "image/png");
}

export function cameraModel(): Model {
  const states = new States<{ exposure_ms: number; frames: number }>(0);
  const functions = {
    ...states.safetyFunctions,
    capture_image: rpc({
      description: "Take a picture, and return it as a PNG with its number and settings.",
      labels: { ...WRITE, modality: "rgb" },
      params: z.object({ resolution: z.enum(["720p", "1080p", "4k"]).default("1080p") }),
      handler({ resolution }, { device }) {
        const state = states.working(device);
        const frame = ++state.frames;
        return { frame, resolution, exposure_ms: state.exposure_ms, image: picture(HEIGHTS[resolution], frame) };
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
