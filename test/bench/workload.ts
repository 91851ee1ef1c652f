// What fleetcall and the baselines are given alike.
import { setImmediate } from "node:timers/promises";

export interface Plan {
  /** The sizes of the two fleets, and of the one that exists only as records. */
  small: number;
  large: number;
  records: number;
  /** How many samples of a fleet-wide call, and of a single one. */
  rounds: number;
  calls: number;
  /** How many broadcasts the dispatcher's memory is watched over. */
  repeats: number;
  /** How many events each device of the small fleet emits for one sample. */
  events: number;
  clocks: number;
  transport: "http2" | "websocket";
}

export const deviceIds = (count: number): string[] => Array.from({ length: count }, (_, serial) => `unit-${serial}`);

/** Each device emits one event a turn of the event loop. */
export async function emitInRounds<Each>(
  devices: Each[],
  rounds: number,
  emit: (device: Each, payload: { celsius: number }) => void,
): Promise<void> {
  for (let round = 0; round < rounds; round++) {
    for (const device of devices) emit(device, { celsius: round });
    await setImmediate();
  }
}
