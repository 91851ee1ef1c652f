import { type Row, rowsFor } from "./rows.ts";
import { median, quantile, type Samples } from "./samples.ts";
import type { Plan } from "./workload.ts";

const HEADINGS = ["Work", "Ours", "p99", "Baseline", "Its figure", "Its p99", "Ratio", "Range", "Target"];
/** With fewer samples than this, the slowest says little. */
const MIN_FOR_P99 = 10;

const figure = (value: number): string => Number(value.toPrecision(3)).toLocaleString("en");

/** Every figure is worked out within each run. The cell has the median of the runs. */
function cellsOf(row: Row, runs: Samples[]): string[] {
  const { work, ours, unit = "ms", against: [baseline, what = ""] = [], most, least } = row;
  const shown = (value: number) => `${figure(value)} ${unit}`;
  const summary = (samples: number[]) => (row.slowest ? Math.max(...samples) : median(samples));
  const side = (name = "") => {
    const taken = runs.map((run) => run[name]).filter(Boolean);
    if (taken.length === 0) return ["", ""];
    const hasTail = unit === "ms" && !row.slowest && taken[0].length >= MIN_FOR_P99;
    return [shown(median(taken.map(summary))), hasTail ? shown(median(taken.map((each) => quantile(each, 0.99)))) : ""];
  };
  const cells = [work, ...side(ours), what, ...side(baseline)];

  const compare = (own: number, other: number) => (row.difference ? own - other : own / other);
  const scores = baseline
    ? runs.filter((run) => run[baseline]).map((run) => compare(summary(run[ours]), summary(run[baseline])))
    : runs.map((run) => summary(run[ours]));
  if (scores.length === 0) return [...cells, "", "", ""];
  const isRatio = baseline && !row.difference;
  const score = median(scores);
  const scored = (value: number) =>
    isRatio ? value.toFixed(2) : `${row.difference && value > 0 ? "+" : ""}${shown(value)}`;
  const range = scores.length > 1 ? `${scored(Math.min(...scores))} to ${scored(Math.max(...scores))}` : "";
  const [sign, limit, isMet] = least === undefined ? ["≤", most, score <= most] : ["≥", least, score >= least];
  const target =
    limit === undefined ? "" : `${sign} ${isRatio ? figure(limit) : scored(limit)}, ${isMet ? "met" : "missed"}`;
  return [...cells, baseline ? scored(score) : "", range, target];
}

/** The rows for which there are samples, as Markdown. */
export function tableOf(plan: Plan, runs: Samples[]): string {
  const lines = [HEADINGS];
  for (const row of rowsFor(plan)) {
    const measured = runs.filter((run) => run[row.ours]);
    if (measured.length === 0) continue;
    const work = measured.length < runs.length ? `${row.work} (${measured.length} of ${runs.length} runs)` : row.work;
    lines.push(cellsOf({ ...row, work }, measured));
  }
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const rule = widths.map((width) => "-".repeat(width));
  return lines
    .toSpliced(1, 0, rule)
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}
