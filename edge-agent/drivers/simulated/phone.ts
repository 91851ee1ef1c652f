import { z } from "zod";
import { rpc } from "../../definition.ts";
import { type Model, States, WRITE } from "./model.ts";

interface PhoneState {
  // In the status, since a label is text and could not index a mask.
  seat_row: number;
  seat_col: number;
  screen: string;
  flashlight: boolean;
  vibrations: number;
}

/** Phones fill a square of seats, row by row. */
export function phoneModel(): Model {
  const states = new States<PhoneState>(3);
  const functions = {
    ...states.safetyFunctions,
    set_screen: rpc({
      description: "Fill the screen with a CSS colour, such as red or #ff8800.",
      labels: { ...WRITE, modality: "light" },
      params: z.object({ color: z.string().min(1).max(64) }),
      handler: ({ color }, { device }) => ({ screen: (states.working(device).screen = color) }),
    }),
    set_flashlight: rpc({
      description: "Switch the flashlight on or off.",
      labels: { ...WRITE, modality: "light" },
      params: z.object({ on: z.boolean() }),
      handler: ({ on }, { device }) => ({ flashlight: (states.working(device).flashlight = on) }),
    }),
    vibrate: rpc({
      description: "Vibrate once.",
      labels: { ...WRITE, modality: "haptic" },
      params: z.object({ duration_ms: z.number().positive().max(10_000).default(200) }),
      handler: ({ duration_ms }, { device }) => ({ duration_ms, vibrations: ++states.working(device).vibrations }),
    }),
  };

  return (slot) => {
    const seatsInRow = Math.ceil(Math.sqrt(slot.count));
    const seat = { seat_row: Math.floor(slot.index / seatsInRow), seat_col: slot.index % seatsInRow };
    return {
      definition: {
        id: slot.id,
        identity: { device_type: "phone" },
        labels: { category: "phone", location: `hall/row-${seat.seat_row}` },
        status: states.add(slot, { ...seat, screen: "black", flashlight: false, vibrations: 0 }),
        functions,
      },
    };
  };
}
