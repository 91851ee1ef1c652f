// Thousands of simulated devices, each on a WebSocket of its own.
import type { Welcome } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { type DeviceHost, LeanDevice, machineNow } from "../scale/lean-device.ts";
import { serve } from "../worker.ts";

/** Far fewer than the ports of an address, since the search for a free port slows down as they run out. */
const DEVICES_AN_ADDRESS = 2000;
/** At the start only. After the loss of a dispatcher, each device dials when its own pause ends. */
const DIALS_AT_ONCE = 250;
/** The heartbeats of an interval are spread over this many instants. */
const BEAT_INSTANTS = 50;

const devices: LeanDevice[] = [];
const undialled: LeanDevice[] = [];
const links = { attached: 0, lost: 0, lastWelcomeAtMs: 0 };
/** For each operation, the device of each run of a handler. */
const runs = new Map<string, number[]>();
const stoppedAtMs = new Map<LeanDevice, number>();
let stopRuns = 0;
let beating: NodeJS.Timeout | undefined;

function startBeating({ heartbeatIntervalMs, silenceLimitMs }: Welcome): NodeJS.Timeout {
  const mostUnanswered = Math.floor(silenceLimitMs / heartbeatIntervalMs);
  const startMs = performance.now();
  const stepMs = heartbeatIntervalMs / BEAT_INSTANTS;
  let instant = 0;
  return setInterval(() => {
    // A late timer makes up for the instants that it has missed, up to one whole interval.
    const due = Math.floor((performance.now() - startMs) / stepMs);
    for (instant = Math.max(instant, due - BEAT_INSTANTS); instant < due; instant++) {
      for (let at = instant % BEAT_INSTANTS; at < devices.length; at += BEAT_INSTANTS) devices[at].beat(mostUnanswered);
    }
  }, stepMs);
}

function hostFor(urls: URL[]): DeviceHost {
  return {
    routeAfter(failed) {
      const others = urls.filter((url) => url !== failed.url);
      return { ...failed, url: others[Math.floor(Math.random() * others.length)] };
    },
    onWelcome(_device, welcome) {
      links.attached++;
      links.lastWelcomeAtMs = machineNow();
      beating ??= startBeating(welcome);
      undialled.pop()?.dial();
    },
    onLoss() {
      links.attached--;
      links.lost++;
    },
    onRun(device, { function: name, correlationId }) {
      if (name === "estop") {
        stopRuns++;
        if (!stoppedAtMs.has(device)) stoppedAtMs.set(device, machineNow());
      } else if (!runs.get(correlationId)?.push(device.serial)) runs.set(correlationId, [device.serial]);
    },
  };
}

export const served = serve({
  /** Starts to attach the devices with the serials from `first` up to `end`, dealt evenly to the dispatchers. */
  dial(first: number, end: number, dispatchers: string[], token: string) {
    const urls = dispatchers.map((url) => new URL(url));
    const host = hostFor(urls);
    for (let serial = first; serial < end; serial++) {
      const address = Math.floor(serial / DEVICES_AN_ADDRESS);
      const localAddress = `127.1.${Math.floor(address / 250)}.${1 + (address % 250)}`;
      devices.push(new LeanDevice(serial, { url: urls[serial % urls.length], token, localAddress }, host));
    }
    undialled.push(...devices);
    for (const device of undialled.splice(-DIALS_AT_ONCE)) device.dial();
  },
  links: () => links,
  runsOf: (correlationId: string) => runs.get(correlationId) ?? [],
  /** What the stop functions have done since this was last called. */
  takeStops() {
    const taken = { devices: stoppedAtMs.size, runs: stopRuns, lastAtMs: Math.max(...stoppedAtMs.values()) };
    stoppedAtMs.clear();
    stopRuns = 0;
    return taken;
  },
});
export type LeanDevices = typeof served;
