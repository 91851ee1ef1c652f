// Devices of every kind and build, which write down what they really run.
import type { Device } from "fleetcall/edge";
import { startThinDevice as startThin } from "../support/thin-device.ts";
import { type Build, current, previous } from "./builds.ts";

export const LARGE_RESULT_CHARS = 20_000;
/** It has no agent, so its dispatcher holds its timed calls, and an answer is lost with its stream. */
export const THIN = "thin";

/** How often each call has run, by "DEVICE CALL". Every call names itself in its param `call`. */
export class Runs extends Map<string, number> {
  note(deviceId: string, call: string): void {
    this.set(`${deviceId} ${call}`, this.of(deviceId, call) + 1);
  }

  of(deviceId: string, call: string): number {
    return this.get(`${deviceId} ${call}`) ?? 0;
  }
}

export async function startAgent(build: Build, id: string, runs: Runs, options: object): Promise<Device> {
  const { startDevice, rpc, event } = await build.load("./edge");
  const noting = (answer: (call: string) => unknown, params?: object) =>
    rpc({ params, handler: ({ call = "" }) => (runs.note(id, call), answer(call)) });
  const properties = { call: { type: "string" }, speed: { type: "number" } };
  const functions = {
    work: noting((call) => new Promise((done) => setTimeout(done, 20, call))),
    dump: noting((call) => call.padEnd(LARGE_RESULT_CHARS, ".")),
    estop: noting((call) => call),
    // Only the released agent would run this with a misspelt param, so only it shows whether it was sent.
    drive: noting((call) => call, build === previous ? { type: "object", properties } : undefined),
  };
  const definition = { id, labels: { kind: "agent" }, functions, events: { tick: event() } };
  return startDevice(definition, { onError() {}, ...options });
}

/** One of each build on each transport. */
export function startAgents(runs: Runs, endpoint: object): Promise<Device[]> {
  const starts = Object.entries({ old: previous, new: current }).flatMap(([name, build]) =>
    ["http2", "websocket"].map((transport) =>
      startAgent(build, `${name}-${transport}`, runs, { ...endpoint, transport }),
    ),
  );
  return Promise.all(starts);
}

/** Resolves, once it is welcomed, to a function that stops it. */
export async function startThinDevice(runs: Runs, { url, token }): Promise<() => void> {
  const hello = { declaration: { functions: [{ name: "work" }] } };
  const { stop } = await startThin(THIN, [url], token, hello, ({ paramsJson }) => {
    const { call: name } = JSON.parse(paramsJson);
    runs.note(THIN, name);
    return name;
  });
  return stop;
}
