// The rows of the table, and their targets.
import { SENDERS } from "./mail.ts";
import { QUERY_SCALE } from "./queries.ts";
import { IN_FLIGHT } from "./turns.ts";
import type { Plan } from "./workload.ts";

export interface Row {
  work: string;
  ours: string;
  unit?: string;
  /** The name of the baseline's samples, and what they are. */
  against?: [string, string];
  /** Takes each side's slowest sample in place of its median. */
  slowest?: boolean;
  /** Subtracts the baseline in place of dividing by it. */
  difference?: boolean;
  /** The target for the ratio or the difference; without a baseline, for our figure itself. */
  most?: number;
  least?: number;
}

type Sides = Pick<Row, "ours" | "against">;

const DEVICE_CONNECT = "Device Connect";

function pythonRow(work: string, name: string): Row {
  return { work, ours: `python ${name}`, against: [`device-connect one ${name}`, DEVICE_CONNECT], most: 1 };
}

function queryRows(plan: Plan): Row[] {
  const sizes = { devices: plan.records, results: plan.large, events: plan.large * plan.events };
  return Object.entries(sizes).flatMap(([source, size]): Row[] => {
    const [many, few] = [size, size / QUERY_SCALE].map((count) => count.toLocaleString("en"));
    return [
      {
        work: `grouped query over ${many} ${source}`,
        ours: `query ${source} many`,
        against: [`query ${source} few`, `over ${few}`],
        most: 1.5 * QUERY_SCALE,
      },
      {
        work: "registry's live heap during it, at most",
        ours: `query ${source} many heap`,
        unit: "MB",
        against: [`query ${source} many idle heap`, "idle"],
        most: 1.1,
      },
      {
        work: "invoke during it",
        ours: `invoke beside ${source}`,
        against: [`invoke before ${source}`, "idle"],
        most: 2,
      },
    ];
  });
}

function scaleRows({ scale }: Plan): Row[] {
  const rows = [
    ["all attach", "attach"],
    ["a broadcast", "broadcast"],
    ["estop, to the slowest handler", "stop handler"],
    ["estop, until every outcome is known", "stop outcomes"],
    ["a dispatcher is killed, until its devices are back", "death"],
    [`each of ${scale.dispatchers} dispatchers, resident`, "dispatcher memory used", "MB"],
    ["the client's dispatcher, resident", "reader memory used", "MB"],
    ["the registry, resident", "registry memory used", "MB"],
    ["nats-server, resident", "nats memory used", "MB"],
  ];
  const size = scale.devices.toLocaleString("en");
  return rows.map(([work, name, unit]) => ({ work: `${size} devices: ${work}`, ours: `scale ${name}`, unit }));
}

export function rowsFor(plan: Plan): Row[] {
  const sizes = [plan.small, plan.large, plan.records, plan.changing];
  const [small, large, records, changing] = sizes.map((size) => size.toLocaleString("en"));
  const growth = plan.large / plan.small;
  const theirs = (name: string): Sides => ({
    ours: `our ${name}`,
    against: [`device-connect ${name}`, DEVICE_CONNECT],
  });
  const bare = (ours: string, what = "bare NATS"): Sides => ({ ours, against: [`nats ${ours}`, what] });
  const bareTls = (name: string) => bare(`tls ${name}`, "bare NATS, TLS");
  const scaled = (name: string): Sides => ({
    ours: `scaled up ${name}`,
    against: [`scaled down ${name}`, `at ${small}`],
  });
  const rate = (what: string) => ({ work: `${what}, ${IN_FLIGHT} in flight`, unit: "/s" });
  const writes: Partial<Row> = { against: ["write rate", "bare JetStream"], least: 0.5 };
  const memory = { work: `dispatcher memory a device, at ${large}`, ours: "large memory", unit: "KB" };
  return [
    { work: `broadcast to ${large}`, ...bare("large broadcast"), most: 1 },
    { work: `its slowest of ${plan.broadcasts}`, ...bare("large broadcast"), slowest: true, most: 1.3 },
    { work: `broadcast to ${large}`, ...scaled("broadcast"), most: growth },
    { work: `broadcast to ${small}`, ...bare("small broadcast") },
    { work: `broadcast to ${small}`, ...theirs("broadcast"), most: 0.25 },
    { work: `invoke_many to ${small}`, ...theirs("invoke_many"), most: 1 / 3 },
    { work: `invoke among ${small}`, ours: "small invoke", against: ["nats request", "bare NATS"] },
    { work: `invoke among ${small}`, ...theirs("invoke"), most: 1 / 3 },
    { work: `invoke among ${large}`, ...scaled("invoke"), most: 1.2 },
    { ...rate(`invokes over ${small} devices`), ...bare("small rate"), least: 0.5 },
    { ...rate(`invokes over ${large} devices`), ...bare("large rate"), least: 0.5 },
    { ...rate("stored invokes with a key"), ours: "keyed invoke rate", ...writes },
    { ...rate("stored invoke_many to one"), ours: "invoke many rate", ...writes },
    { ...memory, most: 25 },
    { ...memory, against: ["scaled down memory", `at ${small}`], most: 1 },
    {
      work: `dispatcher's live heap after ${plan.repeats} more broadcasts to ${small}`,
      ours: "memory late",
      unit: "MB",
      against: ["memory early", "before them"],
      most: 1.1,
    },
    { work: `control plane's CPU, ${changing} statuses changing a second`, ours: "status cpu", unit: "%", most: 15 },
    {
      work: "one idle edge agent's resident memory",
      ours: "agent memory",
      unit: "MB",
      against: ["empty node memory", "empty Node.js"],
      difference: true,
      most: 15,
    },
    { work: `TLS: broadcast to ${large}`, ...bareTls("broadcast") },
    { ...rate(`TLS: invokes over ${large} devices`), ...bareTls("rate") },
    { ...memory, work: `TLS: ${memory.work}`, ours: "tls memory" },
    { work: `TLS: ${large} attach at once`, ...bareTls("attach") },
    { work: `discover 100 of ${records}`, ours: "discover", against: ["empty call", "empty call"], most: 3 },
    {
      work: `discover with where over ${large}`,
      ours: "discover where",
      against: ["empty call beside where", "empty call"],
      most: 30,
    },
    { work: `fire_at spread, ${plan.clocks} processes with wrong clocks`, ours: "spread of clocks", most: 3 },
    { work: `fire_at spread, ${small} in one process`, ...theirs("spread"), most: 1 / 5 },
    { work: `${large} attach at once`, ...bare("large attach"), most: 3 },
    { work: `${plan.events} events from each of ${small}`, ...bare("events"), most: 2 },
    { work: "a message, from send to push", ours: "push", against: ["write and call", "write + empty call"], most: 3 },
    {
      work: `${plan.calls.toLocaleString("en")} messages from ${SENDERS} senders`,
      ours: "mail burst",
      against: ["write burst", "bare JetStream"],
      most: 2,
    },
    {
      work: `estop of ${small} under load, to the slowest handler`,
      ours: "stop under load",
      against: ["stop idle", "idle"],
      most: 3,
    },
    {
      work: "invoke with 100 guards that do not match",
      ours: "invoke guarded",
      against: ["invoke unguarded", "with none"],
      most: 1.1,
    },
    ...queryRows(plan),
    {
      work: `switch ${small} Zigbee lamps on one bridge`,
      ours: "bridge switch",
      against: ["mqtt switch", "bare MQTT"],
      most: 2,
    },
    pythonRow("invoke, from Python to one Python device", "invoke"),
    pythonRow("one Python device's start, until it can be called", "start"),
    { ...pythonRow("one Python device's resident memory", "memory"), unit: "MB" },
    { work: "one CLI invoke", ...theirs("cli"), most: 1 / 3 },
    ...scaleRows(plan),
  ];
}
