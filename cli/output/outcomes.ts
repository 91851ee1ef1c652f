// What became of an operation's targets, for people and as an exit code.
import type {
  CallNotes,
  Counts,
  ErrorInfo,
  JsonValue,
  InvokeManyResult,
  OperationFacts,
  OutcomeName,
  RepliesResult,
  Target,
} from "../../client/index.ts";
import type { Colour } from "./colour.ts";
import { EXIT } from "./exit.ts";
import { hasLines, printedBy, quotedLines, splitResult } from "./lines.ts";
import { type Cell, formatLine, formatTable, type Row } from "./table.ts";
import { counted, safeText } from "./text.ts";
import { brief, briefJson, describeSecond, describeTime, paragraphs } from "./values.ts";
import { indented } from "./wrap.ts";

export type OutcomeRow = Target & { outcome: OutcomeName; result?: JsonValue; error?: ErrorInfo };

const COLOURS: Record<OutcomeName, Colour> = {
  succeeded: "green",
  declined: "dim",
  pending: "cyan",
  cancelled: "yellow",
  late: "yellow",
  predicate_error: "yellow",
  denied: "red",
  rejected: "red",
  failed: "red",
  unreachable: "red",
  unknown: "red",
};
/** Failures come before what was only held back, since they are often its cause. */
const OUTCOMES: OutcomeName[] = [
  "succeeded",
  "failed",
  "unknown",
  "unreachable",
  "rejected",
  "denied",
  "predicate_error",
  "late",
  "pending",
  "cancelled",
  "declined",
];
const ROWS_AN_OUTCOME = 40;
const DEVICES_A_GROUP = 40;
const DEVICES_NAMED = 10;

export function describeCounts(counts: Counts): string {
  return OUTCOMES.flatMap((name) => (counts[name] ? counted(counts[name], name, name) : [])).join(", ");
}

/** What a target said: a cell, and the lines that go beneath its row. */
function detailOf({ result, error }: OutcomeRow): { cell: string; below: string[] } {
  if (error && hasLines(error.message)) return { cell: brief(error.code), below: [quotedLines(error.message)] };
  if (error) return { cell: brief(`${error.code}: ${error.message}`), below: [] };
  if (result === undefined) return { cell: "", below: [] };
  const printed = printedBy(result);
  if (printed !== undefined && !hasLines(printed)) return { cell: brief(printed), below: [] };
  const { rest, texts } = splitResult(result);
  return {
    cell: rest === undefined ? "" : briefJson(rest),
    below: texts.map(({ name, text }) => (name === undefined ? "" : `  ${name}:\n`) + quotedLines(text)),
  };
}

const outcomeCell = (text: OutcomeName): Cell => ({ text, colour: COLOURS[text] });

/** One outcome as an item of a stream. */
export function describeOutcome(row: OutcomeRow): string {
  const { cell, below } = detailOf(row);
  return [formatLine([row.device_id, outcomeCell(row.outcome), cell]), ...below].join("\n");
}

/** Such as "a, b and 3 more". */
export function named(count = 0, ids: string[] = [], most = DEVICES_NAMED): string {
  const shown = ids.slice(0, most);
  return `${shown.join(", ")}${count > shown.length ? ` and ${count - shown.length} more` : ""}`;
}

/** Gathers the targets that have the same function and error, or no error. Each success stands alone. */
function groupsOf(rows: readonly OutcomeRow[]): OutcomeRow[][] {
  const groups = new Map<string | OutcomeRow, OutcomeRow[]>();
  for (const row of rows) {
    const key = row.outcome === "succeeded" ? row : JSON.stringify([row.function, row.error?.code, row.error?.message]);
    if (!groups.get(key)?.push(row)) groups.set(key, [row]);
  }
  return [...groups.values()];
}

function rowOf(group: OutcomeRow[]): Row {
  const first = group[0]!;
  const { cell, below } = detailOf(first);
  const ids = group.map(({ device_id }) => device_id);
  if (ids.length > 1) below.push(indented("  ", safeText(named(ids.length, ids, DEVICES_A_GROUP))));
  const who = ids.length > 1 ? counted(ids.length, "device") : first.device_id;
  return { cells: [who, first.function, outcomeCell(first.outcome), cell], below: below.join("\n") };
}

/** A table of targets, by outcome. An outcome with many rows is cut short, and says so. */
export function describeOutcomes(rows: readonly OutcomeRow[]): string {
  if (rows.length === 0) return "";
  const table = OUTCOMES.flatMap((outcome): Row[] => {
    const groups = groupsOf(rows.filter((row) => row.outcome === outcome));
    const shown = groups.slice(0, ROWS_AN_OUTCOME).map(rowOf);
    const hidden = groups.slice(ROWS_AN_OUTCOME).flat().length;
    return hidden === 0 ? shown : [...shown, [`… ${hidden} more`, "", outcomeCell(outcome), "--json lists them all"]];
  });
  return formatTable(["device", "function", "outcome", "result"], table);
}

/** What a call left out or waits for, a line each. */
export function describeNotes(notes: CallNotes & { correlation_id?: string }): string[] {
  const { offline, without_function, ignored_params, awaiting_approval: asked, correlation_id: id } = notes;
  const lines = [
    offline && `Offline, and so not called: ${named(offline, notes.offline_devices)}.`,
    without_function &&
      `Without such a function, and so not called: ${named(without_function, notes.without_function_devices)}.`,
    ignored_params && `Not among the function's params: ${ignored_params.join(", ")}.`,
    asked && `The rule "${asked.rule}" asks for approval${asked.message ? `: ${asked.message}` : "."}`,
    asked &&
      id &&
      `Nothing is sent until another operator runs "fleetcall approve ${id}", by ${describeSecond(asked.expires_at)}.`,
  ];
  return lines.flatMap((line) => (line ? safeText(line) : []));
}

/** Where an operation stands, in a few lines. */
export function describeOperation(operation: OperationFacts & { counts?: Counts }): string {
  const { correlation_id, candidates, counts, fire_at, spread_ms, spread_uncertainty_ms } = operation;
  const targets = counted(candidates, "target");
  const standing = counts
    ? `${targets}, ${describeCounts(counts)}`
    : operation.awaiting_approval
      ? targets
      : `started on ${targets}`;
  const predicted = operation.would_not_run
    ? `, of which ${operation.would_run} would run (${describeCounts(operation.would_not_run)})`
    : "";
  const doubt = spread_uncertainty_ms === undefined ? "" : ` ± ${spread_uncertainty_ms.toFixed(1)} ms`;
  const spread = spread_ms === undefined ? "" : `; the handlers started within ${spread_ms.toFixed(1)} ms${doubt}`;
  return [
    operation.dry_run
      ? `Dry run: ${targets}${predicted}. Nothing was sent.`
      : `${safeText(correlation_id)}: ${standing}.`,
    fire_at !== undefined && `Firing time ${describeTime(fire_at)}${spread}.`,
    operation.among && `Its targets are among those of ${safeText(operation.among)}.`,
    operation.halted && "It halted after too many failures.",
    operation.cancelled && "It was cancelled.",
    ...describeNotes(operation),
    ...(operation.warnings ?? []).map((warning) => safeText(`Warning: ${warning}`)),
  ]
    .filter(Boolean)
    .join("\n");
}

export function describeDryRun(operation: OperationFacts): string {
  const { targets = [] } = operation;
  const running = targets.filter(({ outcome }) => !outcome).map((target) => [target.device_id, target.function]);
  const others = targets.flatMap(({ outcome, ...target }) => (outcome ? { ...target, outcome } : []));
  return paragraphs(
    running.length > 0 && formatTable(["device", "function"], running),
    others.length > 0 && `These would not run:\n${describeOutcomes(others)}`,
    describeOperation(operation),
  );
}

/** The exit code of an operation. With `enough`, targets that are still pending do not count against it. */
export function exitCodeOfOperation(
  { offline, dry_run, counts, awaiting_approval }: OperationFacts & { counts?: Counts },
  { ignoreOffline = false, enough = false },
): number {
  const leftOut = offline > 0 && !ignoreOffline;
  if (awaiting_approval && !dry_run) return EXIT.partial;
  if (dry_run || !counts) return leftOut ? EXIT.partial : EXIT.done;
  const { succeeded = 0, declined = 0, pending = 0 } = counts;
  const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
  if (total > succeeded + declined + pending) return EXIT.partial;
  if (succeeded === 0) return leftOut && pending === 0 ? EXIT.partial : EXIT.nothing;
  return leftOut || (pending > 0 && !enough) ? EXIT.partial : EXIT.done;
}

export function describeReplies(result: RepliesResult): string {
  return paragraphs(describeOutcomes([...result.replies, ...result.others]), describeOperation(result));
}

export function describeInvokeMany(result: InvokeManyResult): string {
  if (result.dry_run) return describeDryRun(result);
  const successes = result.results.map((row) => ({ ...row, outcome: "succeeded" as const }));
  return paragraphs(
    describeOutcomes([...successes, ...result.errors]),
    describeOperation(result),
    !result.stored && 'Storage could not be written, so "fleetcall await" may not find these outcomes.',
  );
}
