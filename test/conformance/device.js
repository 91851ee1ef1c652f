// The device that the conformance suite drives, on the TypeScript agent. It prints what its handlers do.
import { setTimeout as sleep } from "node:timers/promises";
import { binary, startDevice } from "fleetcall/edge";

const { id, failsafe, clockErrorMs } = JSON.parse(process.argv[2]);
const trueNow = Date.now;
Date.now = () => trueNow() + (clockErrorMs ?? 0);

const takes = (properties, required = []) => ({ type: "object", properties, required });
const counted = takes({ count: { type: "integer" } }, ["count"]);
const read = { direction: "read" };
let level = 0;

const functions = {
  add: {
    description: "Adds two numbers.",
    labels: read,
    params: takes({ a: { type: "integer" }, b: { type: "integer", default: 1 } }, ["a"]),
    handler: ({ a, b }, { caller }) => ({ sum: a + b, caller: caller.name }),
  },
  mark: {
    params: takes({ key: { type: "string" } }, ["key"]),
    handler: ({ key }) => (console.log(`ran ${key}`), trueNow()),
  },
  set_level: { handler: (params) => void (level = params.level ?? NaN) },
  jam: { handler: () => Promise.reject(Object.assign(new Error("It is stuck."), { code: "jammed" })) },
  work: {
    async handler(_params, { signal }) {
      console.log("working");
      await sleep(600_000, undefined, { signal }).finally(() => console.log("aborted"));
    },
  },
  stubborn: { handler: () => (console.log("working"), new Promise(() => {})) },
  image: {
    labels: read,
    params: counted,
    handler: ({ count }) => (console.log("imaged"), binary(new Uint8Array(count).fill(7), "image/png")),
  },
  ticks: {
    params: counted,
    async *handler({ count }) {
      try {
        for (let tick = 1; tick <= count; tick++) yield tick;
      } finally {
        console.log("closed");
      }
    },
  },
  burst: {
    params: counted,
    handler({ count }, { device }) {
      for (let number = 1; number <= count; number++) device.emit("tick", { number });
      console.log("emitted");
    },
  },
  estop: { handler: (_params, { caller }) => console.log(`stopped by ${caller.name}`) },
};

const device = await startDevice({
  id,
  labels: { suite: "conformance" },
  status: () => ({ level }),
  functions,
  events: { tick: {} },
  failsafe: failsafe && { afterMs: failsafe * 1000 },
  on: { [`device(${id}-friend).event(knock)`]: ({ payload }) => console.log(`heard ${payload.number}`) },
  onMessage: ({ text }) => `echo ${text}`,
  disconnect: () => console.log("disconnected"),
});
console.log("ready");
process.on("SIGTERM", device.stop);
const refusal = await device.closed;
process.exit(refusal ? 1 : 0);
