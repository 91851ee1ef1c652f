import { quantile, type Samples } from "./samples.ts";
import type { Plan } from "./workload.ts";
import { QUERY_SCALE } from "./queries.ts";
import { SENDERS } from "./mail.ts";

interface Row {
  work: string;
  ours: string;
  unit?: string;
  /** The name of the baseline's samples, and what they are. */
  against?: [string, string];
  /** The most that the ratio of the medians may be; without a baseline, the median itself. */
  most?: number;
}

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

function rowsFor(plan: Plan): Row[] {
  const [small, large, records] = [plan.small, plan.large, plan.records].map((size) => size.toLocaleString("en"));
  const growth = plan.large / plan.small;
  const theirs = (name: string): Pick<Row, "against"> => ({ against: [`device-connect ${name}`, DEVICE_CONNECT] });
  const bare = (name: string): Pick<Row, "against"> => ({ against: [`nats ${name}`, "bare NATS"] });
  const atSmall = (name: string): Pick<Row, "against"> => ({ against: [`small ${name}`, `at ${small}`] });
  const empty: Pick<Row, "against"> = { against: ["empty call", "empty call"] };
  return [
    { work: `broadcast to ${large}`, ours: "large broadcast", ...bare("large scatter"), most: 1.5 },
    { work: `broadcast to ${large}`, ours: "large broadcast", ...atSmall("broadcast"), most: growth },
    { work: `broadcast to ${small}`, ours: "small broadcast", ...bare("small scatter") },
    { work: `broadcast to ${small}`, ours: "small broadcast", ...theirs("broadcast"), most: 1 / 3 },
    { work: `invoke_many to ${small}`, ours: "invoke many", ...theirs("invokeMany"), most: 1 / 3 },
    { work: `invoke among ${small}`, ours: "small invoke", ...bare("request") },
    { work: `invoke among ${small}`, ours: "small invoke", ...theirs("invoke"), most: 1 / 3 },
    { work: `invoke among ${large}`, ours: "large invoke", ...atSmall("invoke"), most: 1.2 },
    { work: `dispatcher memory a device, at ${large}`, ours: "large memory", unit: "KB", most: 40 },
    {
      work: `dispatcher memory a device, at ${large}`,
      ours: "large memory",
      unit: "KB",
      ...atSmall("memory"),
      most: 1,
    },
    {
      work: `dispatcher's live heap after ${plan.repeats} more broadcasts to ${small}`,
      ours: "memory late",
      unit: "MB",
      against: ["memory early", "before them"],
      most: 1.1,
    },
    { work: `discover 100 of ${records}`, ours: "discover", ...empty, most: 3 },
    { work: `discover with where over ${large}`, ours: "discover where", ...empty, most: 30 },
    { work: `fire_at spread, ${plan.clocks} processes with wrong clocks`, ours: "spread of clocks", most: 3 },
    { work: `fire_at spread, ${small} in one process`, ours: "spread", ...theirs("spread"), most: 1 / 5 },
    { work: `${large} attach at once`, ours: "large attach", ...bare("large attach"), most: 3 },
    { work: `${plan.events} events from each of ${small}`, ours: "events", ...bare("events"), most: 2 },
    { work: "a message, from send to push", ours: "push", against: ["write and call", "write + empty call"], most: 3 },
    {
      work: `${plan.calls.toLocaleString("en")} messages from ${SENDERS} senders`,
      ours: "mail burst",
      against: ["write burst", "bare JetStream"],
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
    { work: "one CLI invoke", ours: "cli", ...theirs("cli"), most: 1 / 3 },
  ];
}

const figure = (value: number): string => Number(value.toPrecision(3)).toLocaleString("en");

/** The rows for which there are samples, as Markdown. */
export function tableOf(plan: Plan, samples: Samples): string {
  const median = (name = "") => samples[name] && quantile(samples[name], 0.5);
  const p99 = (name = "") => (samples[name]?.length > 1 ? quantile(samples[name], 0.99) : undefined);
  const lines = [["Work", "Median", "p99", "Baseline", "Its median", "Its p99", "Ratio", "Target"]];
  for (const { work, ours, unit = "ms", against, most } of rowsFor(plan)) {
    if (!samples[ours]) continue;
    const [baseline, what = ""] = against ?? [];
    const shown = (value: number | undefined) => (value === undefined ? "" : `${figure(value)} ${unit}`);
    const judged = median(ours) / (against ? median(baseline) : 1);
    const known = !Number.isNaN(judged);
    const target =
      most && known ? `≤ ${against ? figure(most) : shown(most)}, ${judged <= most ? "met" : "missed"}` : "";
    const figures = [shown(median(ours)), shown(p99(ours)), what, shown(median(baseline)), shown(p99(baseline))];
    lines.push([work, ...figures, against && known ? judged.toFixed(2) : "", target]);
  }
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const rule = widths.map((width) => "-".repeat(width));
  return lines
    .toSpliced(1, 0, rule)
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}
