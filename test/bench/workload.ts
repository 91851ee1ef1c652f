// What fleetcall and the baselines are given alike.
import { setImmediate } from "node:timers/promises";

export const TRANSPORTS = ["auto", "http2", "websocket"] as const;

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
  /** How many samples of the broadcast to the large fleet. */
  broadcasts: number;
  /** How long one sample of a rate takes. */
  rateMs: number;
  /** How many devices change their status every second, and for how long the CPU is watched. */
  changing: number;
  watchMs: number;
  /** The very large fleet, and how many dispatchers hold it. */
  scale: { devices: number; dispatchers: number };
  transport: (typeof TRANSPORTS)[number];
}

export const FULL = {
  small: 1000,
  large: 10_000,
  records: 100_000,
  rounds: 11,
  calls: 2000,
  repeats: 200,
  events: 100,
  clocks: 8,
  broadcasts: 30,
  rateMs: 250,
  changing: 3000,
  watchMs: 16_000,
  // With 20,000 open files a process, seven are the fewest that can lose one.
  scale: { devices: 100_000, dispatchers: 7 },
};
export const TINY: typeof FULL = {
  small: 10,
  large: 40,
  records: 1000,
  rounds: 1,
  calls: 10,
  repeats: 4,
  events: 5,
  clocks: 2,
  broadcasts: 1,
  rateMs: 0,
  changing: 10,
  watchMs: 200,
  scale: { devices: 60, dispatchers: 2 },
};

/** Fewer samples, for work that is slow or varies little. */
export const someRounds = ({ rounds }: Plan): number => Math.ceil(rounds * 0.6);
export const fewRounds = ({ rounds }: Plan): number => Math.ceil(rounds / 2.5);

/** A server's certificate for loopback, and its authority as PEM text. */
export interface Certificate {
  ca: string;
  certFile: string;
  keyFile: string;
}

export const deviceId = (serial: number): string => `unit-${serial}`;
export const deviceIds = (count: number): string[] => Array.from({ length: count }, (_, serial) => deviceId(serial));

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
