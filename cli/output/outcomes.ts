// What became of an operation's targets, for people and as an exit code.
import type {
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
import { formatTable } from "./table.ts";
import { counted, safeText } from "./text.ts";
import { brief, briefJson, describeTime, paragraphs } from "./values.ts";

export type OutcomeRow = Target & { outcome: OutcomeName; result?: JsonValue; error?: ErrorInfo };

/** In the order of a table, which ends with what needs attention. */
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
const OUTCOMES = Object.keys(COLOURS) as OutcomeName[];
const ROWS_AN_OUTCOME = 40;
const NAMED_OFFLINE = 10;

export function describeCounts(counts: Counts): string {
  return OUTCOMES.flatMap((name) => (counts[name] ? counted(counts[name], name, name) : [])).join(", ");
}

function detailOf({ result, error }: OutcomeRow): string {
  if (error) return brief(`${error.code}: ${error.message}`);
  return result === undefined ? "" : briefJson(result);
}

/** One outcome as a line of a stream. */
export function describeOutcome(row: OutcomeRow): string {
  return formatTable([], [[row.device_id, { text: row.outcome, colour: COLOURS[row.outcome] }, detailOf(row)]]);
}

/** A table of targets, grouped by outcome. A large group is cut short, and says so. */
export function describeOutcomes(rows: readonly OutcomeRow[]): string {
  if (rows.length === 0) return "";
  const cells = OUTCOMES.flatMap((text) => {
    const outcome = { text, colour: COLOURS[text] };
    const group = rows.filter((row) => row.outcome === text);
    const shown = group.slice(0, ROWS_AN_OUTCOME).map((row) => [row.device_id, row.function, outcome, detailOf(row)]);
    const hidden = group.length - shown.length;
    return hidden === 0 ? shown : [...shown, [`… ${hidden} more`, "", outcome, "--json lists them all"]];
  });
  return formatTable(["device", "function", "outcome", "result"], cells);
}

function describeOffline({ offline, offline_devices }: OperationFacts): string {
  const named = offline_devices.slice(0, NAMED_OFFLINE);
  const rest = offline > named.length ? ` and ${offline - named.length} more` : "";
  return safeText(`Offline, and so not called: ${named.join(", ")}${rest}.`);
}

/** Where an operation stands, in a few lines. */
export function describeOperation(operation: OperationFacts & { counts?: Counts }): string {
  const { correlation_id, candidates, counts, fire_at, spread_ms, spread_uncertainty_ms } = operation;
  const targets = counted(candidates, "target");
  const standing = counts ? `${targets}, ${describeCounts(counts)}` : `started on ${targets}`;
  const doubt = spread_uncertainty_ms === undefined ? "" : ` ± ${spread_uncertainty_ms.toFixed(1)} ms`;
  const spread = spread_ms === undefined ? "" : `; the handlers started within ${spread_ms.toFixed(1)} ms${doubt}`;
  return [
    operation.dry_run ? `Dry run: ${targets}. Nothing was sent.` : `${safeText(correlation_id)}: ${standing}.`,
    fire_at !== undefined && `Firing time ${describeTime(fire_at)}${spread}.`,
    operation.halted && "It halted after too many failures.",
    operation.cancelled && "It was cancelled.",
    operation.offline > 0 && describeOffline(operation),
  ]
    .filter(Boolean)
    .join("\n");
}

export function describeDryRun(operation: OperationFacts): string {
  const rows = (operation.targets ?? []).map((target) => [target.device_id, target.function]);
  return paragraphs(formatTable(["device", "function"], rows), describeOperation(operation));
}

/** The exit code of an operation. With `enough`, targets that are still pending do not count against it. */
export function exitCodeOfOperation(
  { offline, dry_run, counts }: OperationFacts & { counts?: Counts },
  { ignoreOffline = false, enough = false },
): number {
  const leftOut = offline > 0 && !ignoreOffline;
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
