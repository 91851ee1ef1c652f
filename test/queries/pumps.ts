import { event, rpc } from "fleetcall/edge";
import type { TestFleet } from "../support/fleet.ts";
import { until } from "../support/until.ts";

let batches = 0;

/**
 * Starts six pumps with ids of their own, spread over the dispatchers. Pump N has 10·N hours, reads N bar, and is on the
 * line `a` if N is even. Pump 4 fails to read until `mend`. `ran` lists every handler that started, as "N FUNCTION".
 */
export async function startPumps(fleet: TestFleet) {
  const batch = `b${++batches}`;
  const ran: string[] = [];
  let broken = true;
  const definitionOf = (n: number) => {
    const noted = (name, handler, params?) =>
      rpc({ params, handler: (given) => (ran.push(`${n} ${name}`), handler(given)) });
    const secrets = {
      type: "object",
      properties: { ssid: { type: "string" }, key: { type: "string", writeOnly: true } },
    };
    return {
      id: `${batch}-${n}`,
      labels: { batch, line: n % 2 === 0 ? "a" : "b" },
      status: { hours: 10 * n, mode: n < 4 ? "run" : "idle" },
      events: { leak: event({}), start: event({}) },
      functions: {
        read: noted("read", () => (n === 4 && broken ? Promise.reject(new Error("no sensor")) : { bar: n })),
        vent: noted("vent", (params) => params),
        join: noted("join", () => "joined", secrets),
        hang: noted("hang", () => (n === 0 ? new Promise(() => {}) : "done")),
      },
    };
  };
  const start = (n: number) => fleet.device(definitionOf(n), n % fleet.clients.length);
  const devices = await Promise.all([0, 1, 2, 3, 4, 5].map(start));
  return {
    all: `device(batch:${batch})`,
    ids: devices.map(({ id }) => id),
    devices,
    start,
    mend: () => void (broken = false),
    /** What has run since this was last called. */
    taken: () => ran.splice(0).sort(),
    async unplug(n: number) {
      await devices[n].stop();
      await until("it is offline", async () => !(await fleet.clients[0].getDeviceStatus(devices[n].id)).online);
    },
  };
}
