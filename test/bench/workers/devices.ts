// Real edge agents, each on a connection of its own.
import { type Clock, type Device, type DeviceOptions, event, rpc, startDevice } from "fleetcall/edge";
import { systemClock } from "../../../core/clock.ts";
import { serve } from "../worker.ts";
import { emitInRounds } from "../workload.ts";

const devices: Device[] = [];
const functions = {
  ping: rpc({ handler: () => ({ ok: true }) }),
  // This clock is the same in every process of a machine, whatever the device takes the time to be.
  mark: rpc({ handler: () => Number(process.hrtime.bigint()) / 1e6 }),
};
const events = { reading: event({}) };

export const served = serve({
  /** Starts all at once. */
  async attach(ids: string[], options: DeviceOptions, wrongByMs = 0) {
    const clock: Clock | undefined = wrongByMs
      ? { ...systemClock, now: () => systemClock.now() + wrongByMs }
      : undefined;
    const start = (id: string, serial: number) => {
      const labels = { category: "sensor", location: `lab-${serial % 100}` };
      const definition = { id, labels, status: { battery: serial % 100 }, functions, events };
      return startDevice(definition, { ...options, clock, onConnection() {} });
    };
    devices.push(...(await Promise.all(ids.map(start))));
  },
  emit: (rounds: number) => emitInRounds(devices, rounds, (device, payload) => device.emit("reading", payload)),
});
export type Devices = typeof served;
