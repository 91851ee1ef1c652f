// Real edge agents, each on a connection of its own.
import { type Clock, type Device, type DeviceOptions, event, rpc, startDevice } from "fleetcall/edge";
import { systemClock } from "../../../core/clock.ts";
import { serve } from "../worker.ts";
import { emitInRounds } from "../workload.ts";

const devices: Device[] = [];
const now = () => Number(process.hrtime.bigint()) / 1e6;
const IMAGE = "x".repeat(1_500_000);
let flooding: NodeJS.Timeout | undefined;
const functions = {
  ping: rpc({ handler: () => ({ ok: true }) }),
  // This clock is the same in every process of a machine, whatever the device takes the time to be.
  mark: rpc({ handler: now }),
};
const KINDS = {
  sensor: functions,
  meter: functions,
  robot: { ...functions, estop: rpc({ handler: now }) },
  camera: { snap: rpc({ handler: () => IMAGE }) },
};
export type Kind = keyof typeof KINDS;
const events = { reading: event({}) };

export const served = serve({
  /** Starts all at once. */
  async attach(ids: string[], options: DeviceOptions, wrongByMs = 0, kind: Kind = "sensor") {
    const clock: Clock | undefined = wrongByMs
      ? { ...systemClock, now: () => systemClock.now() + wrongByMs }
      : undefined;
    const start = (id: string, serial: number) => {
      const labels = { category: kind, location: `lab-${serial % 100}` };
      const battery = serial % 100;
      let reads = 0;
      // The agent reads a status once a second.
      const status = kind === "meter" ? () => ({ battery, reads: reads++ }) : { battery };
      const definition = { id, labels, status, functions: KINDS[kind], events };
      return startDevice(definition, { ...options, clock, onConnection() {} });
    };
    devices.push(...(await Promise.all(ids.map(start))));
  },
  emit: (rounds: number) => emitInRounds(devices, rounds, (device, payload) => device.emit("reading", payload)),
  /** Each device emits an event of a kilobyte at this interval, until this is called without one. */
  flood(everyMs?: number) {
    clearInterval(flooding);
    const payload = { log: IMAGE.slice(0, 1000) };
    if (everyMs) flooding = setInterval(() => devices.forEach((device) => device.emit("reading", payload)), everyMs);
  },
});
export type Devices = typeof served;
