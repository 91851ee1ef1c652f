// The benchmark. docs/performance.md has its options and its method.
import { cpus, totalmem } from "node:os";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { measureEmptyCall, measureNats } from "./baselines.ts";
import { measureBridge } from "./bridge.ts";
import { measureDeviceConnect } from "./device-connect/measure.ts";
import { measureLargeFleet, measureSmallFleet, measureWrongClocks } from "./fleets.ts";
import { measurePython } from "./python.ts";
import { measureQueries } from "./queries.ts";
import { measureRecords } from "./records.ts";
import type { Samples } from "./samples.ts";
import { measureStops } from "./stops.ts";
import { tableOf } from "./table.ts";
import type { Plan } from "./workload.ts";
import { measureMail } from "./mail.ts";

const FULL = {
  small: 1000,
  large: 10_000,
  records: 100_000,
  rounds: 11,
  calls: 2000,
  repeats: 200,
  events: 100,
  clocks: 8,
};
const TINY = { small: 10, large: 40, records: 1000, rounds: 1, calls: 10, repeats: 4, events: 5, clocks: 2 };

const { values: flags } = parseArgs({
  options: {
    tiny: { type: "boolean" },
    only: { type: "string" },
    websocket: { type: "boolean" },
    profile: { type: "string" },
    install: { type: "boolean" },
  },
});
const plan: Plan = { ...(flags.tiny ? TINY : FULL), transport: flags.websocket ? "websocket" : "http2" };

const PARTS: Record<string, () => Promise<Samples>> = {
  empty: () => measureEmptyCall(plan),
  "nats-small": () => measureNats("small", plan),
  small: () => measureSmallFleet(plan),
  "nats-large": () => measureNats("large", plan),
  large: () => measureLargeFleet(plan),
  records: () => measureRecords(plan),
  clocks: () => measureWrongClocks(plan),
  stops: () => measureStops(plan),
  queries: () => measureQueries(plan),
  mail: () => measureMail(plan),
  bridge: () => measureBridge(plan),
  python: () => measurePython(plan, !!flags.install),
  async "device-connect"() {
    const { small: devices, rounds, calls } = plan;
    const measured = await measureDeviceConnect({
      devices,
      rounds,
      calls: Math.ceil(calls / 4),
      install: !!flags.install,
    });
    if (!("skipped" in measured)) {
      return Object.fromEntries(Object.entries(measured).map(([name, taken]) => [`device-connect ${name}`, taken]));
    }
    console.error(measured.skipped);
    return {};
  },
};

const chosen = flags.only?.split(",") ?? Object.keys(PARTS);
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined) {
  console.error(`There is no part "${unknown}". Choose from ${Object.keys(PARTS).join(", ")}.`);
  process.exit(2);
}
if (flags.profile) {
  process.env.BENCH_PROFILES = resolve(flags.profile);
  process.env.NODE_OPTIONS = `--import=${new URL("./profiler.js", import.meta.url)}`;
  await import(new URL("./profiler.js", import.meta.url).href);
}

const samples: Samples = {};
for (const name of chosen) {
  console.error(`Measuring ${name}…`);
  Object.assign(samples, await PARTS[name]());
}
const memory = `${Math.round(totalmem() / 2 ** 30)} GB`;
console.log(`${cpus().length} × ${cpus()[0].model}, ${memory}, Node.js ${process.versions.node}, ${plan.transport}\n`);
console.log(tableOf(plan, samples));
