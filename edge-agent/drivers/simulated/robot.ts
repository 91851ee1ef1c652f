import { z } from "zod";
import { type Device, event, rpc } from "../../definition.ts";
import { benchOf, type Model, READ, States, WRITE } from "./model.ts";

interface Grip {
  gripper: "open" | "closed";
  force_n: number;
}

export function robotModel(): Model {
  const states = new States<Grip & { x: number; y: number }>(1);
  const metres = z.number().min(-100).max(100);
  const setGrip = (device: Device, grip: Grip): Grip => {
    Object.assign(states.working(device), grip);
    return grip;
  };
  const functions = {
    ...states.safetyFunctions,
    get_position: rpc({
      description: "Read the position, in metres.",
      labels: { ...READ, safety: "informational" },
      handler(_params, { device }) {
        const { x, y } = states.of(device);
        return { x, y };
      },
    }),
    move_to: rpc({
      description: "Drive to a position, in metres. It uses one percent of the battery.",
      labels: { ...WRITE, modality: "motion" },
      params: z.object({ x: metres, y: metres }),
      handler(position, { device }) {
        const state = states.working(device);
        Object.assign(state, position, { battery: Math.max(0, state.battery - 1) });
        device.emit("arrived", position);
        return position;
      },
    }),
    grip_close: rpc({
      description: "Close the gripper with a force in newtons.",
      labels: WRITE,
      params: z.object({ force_n: z.number().positive().max(100).default(10) }),
      handler: ({ force_n }, { device }) => setGrip(device, { gripper: "closed", force_n }),
    }),
    grip_open: rpc({
      description: "Open the gripper.",
      labels: WRITE,
      handler: (_params, { device }) => setGrip(device, { gripper: "open", force_n: 0 }),
    }),
  };
  const events = {
    arrived: event({
      description: "The robot has reached a position.",
      labels: { modality: "motion", safety: "informational" },
      payload: z.object({ x: metres, y: metres }),
    }),
  };

  return (slot) => ({
    definition: {
      id: slot.id,
      identity: { device_type: "robot" },
      labels: { category: "robot", location: benchOf(slot.index) },
      status: states.add(slot, { x: 0, y: 0, gripper: "open", force_n: 0 }),
      functions,
      events,
    },
  });
}
