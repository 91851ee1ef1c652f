// Operations and their outcomes as JSON results.
import { didNotRun, isFailure, isReply, outcomeName } from "../../core/outcomes.ts";
import { Outcome, type Target } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { CallNotes, Operation, TargetOutcome } from "../../proto/gen/fleetcall/v1/operation_pb.ts";
import { required } from "../discovery/discovery.ts";
import { type PayloadReader, shownParams } from "../arguments/payloads.ts";
import type * as Json from "../results.ts";
import type { GetOperationResponse } from "../../proto/gen/fleetcall/v1/replies_pb.ts";

/** What became of one target, or that it is pending. */
export type Row = Pick<
  TargetOutcome,
  "deviceId" | "function" | "outcome" | "resultJson" | "error" | "firedAtMs" | "firedUncertaintyMs"
>;

/** The end of a wait: the operation, and each target's latest row in order. */
export interface Account {
  operation: Operation;
  rows: Row[];
  cursor: string;
}

export function target({ deviceId, function: name }: Target): Json.Target {
  return { device_id: deviceId, function: name };
}

function errorOf({ error, outcome }: Row): Json.ErrorInfo {
  if (error) return { code: error.code, message: error.message };
  return { code: "invoke_failed", message: `The outcome is ${outcomeName(outcome)}, and no reason was given.` };
}

function targetResult(row: Row, read: PayloadReader): Json.TargetResult {
  return { device_id: row.deviceId, function: row.function, result: read(row.resultJson) };
}

function targetError(row: Row): Json.TargetError {
  return { device_id: row.deviceId, function: row.function, outcome: outcomeName(row.outcome), error: errorOf(row) };
}

function otherOutcome(row: Row): Json.OtherOutcome {
  if (row.error) return targetError(row);
  return { device_id: row.deviceId, function: row.function, outcome: outcomeName(row.outcome) };
}

export function reply(correlation_id: string, row: Row, read: PayloadReader): Json.Reply {
  const { deviceId: device_id, function: name } = row;
  const firing = {
    actually_fired_at: row.firedAtMs === undefined ? null : row.firedAtMs / 1000,
    ...(row.firedUncertaintyMs !== undefined && { fired_uncertainty_ms: row.firedUncertaintyMs }),
  };
  if (row.outcome === Outcome.SUCCEEDED) {
    const result = read(row.resultJson);
    return {
      correlation_id,
      device_id,
      function: name,
      outcome: "succeeded",
      success: true,
      result,
      ...firing,
    };
  }
  const outcome = row.outcome === Outcome.REJECTED ? "rejected" : "failed";
  return { correlation_id, device_id, function: name, outcome, success: false, error: errorOf(row), ...firing };
}

function notesOf(notes: CallNotes | Operation): Json.CallNotes {
  const {
    offline,
    offlineDevices,
    withoutFunction,
    withoutFunctionDevices,
    ignoredParams,
    awaitingApproval: asked,
  } = notes;
  return {
    ...(offline > 0 && { offline, offline_devices: offlineDevices }),
    ...(withoutFunction > 0 && { without_function: withoutFunction, without_function_devices: withoutFunctionDevices }),
    ...(ignoredParams.length > 0 && { ignored_params: ignoredParams }),
    ...(asked && {
      awaiting_approval: {
        rule: asked.rule,
        ...(asked.message && { message: asked.message }),
        expires_at: asked.expiresAtMs / 1000,
      },
    }),
  };
}

/** What the answer to a call to one target has besides its outcome. */
interface Besides {
  correlationId: string;
  notes?: CallNotes;
}

export function invokeResult(row: Row, read: PayloadReader, besides?: Besides): Json.InvokeResult {
  const result: Json.InvokeResult =
    row.outcome === Outcome.SUCCEEDED
      ? { success: true, ...targetResult(row, read) }
      : { success: false, ...targetError(row) };
  if (besides?.correlationId) result.correlation_id = besides.correlationId;
  return besides?.notes ? { ...result, ...notesOf(besides.notes) } : result;
}

export function fallbackResult(answer: Besides & { attempts: Row[] }, read: PayloadReader): Json.FallbackResult {
  const failed = answer.attempts.filter(({ outcome }) => isFailure(outcome));
  return { ...invokeResult(required(answer.attempts.at(-1)), read, answer), failed_devices: failed.map(targetError) };
}

function notRunAmong({ counts }: Operation): { did_not_run?: number } {
  const count = counts.reduce((sum, each) => sum + (didNotRun(each.outcome) ? each.count : 0), 0);
  return count > 0 ? { did_not_run: count } : {};
}

function prediction(operation: Operation): Partial<Json.OperationFacts> {
  const { candidates, counts, targets, predicted, warnings } = operation;
  const refused = new Map(predicted.map((row) => [`${row.deviceId} ${row.function}`, otherOutcome(row)]));
  return {
    dry_run: true,
    would_run: counts.reduce((left, { count }) => left - count, candidates),
    ...(counts.length > 0 && { would_not_run: countsOf(operation) }),
    ...(warnings.length > 0 && { warnings }),
    targets: targets.map((each) => refused.get(`${each.deviceId} ${each.function}`) ?? target(each)),
  };
}

/** An operation's counts may be ahead of the rows read so far, so a full set of rows is counted itself. */
function countsOf(operation: Operation, rows: Row[] = []): Json.Counts {
  const counts: Json.Counts = {};
  const add = (outcome: Outcome, count: number): void => {
    const name = outcomeName(outcome);
    if (count > 0) counts[name] = (counts[name] ?? 0) + count;
  };
  if (rows.length === operation.candidates) for (const { outcome } of rows) add(outcome, 1);
  else for (const { outcome, count } of operation.counts) add(outcome, count);
  return counts;
}

function facts(operation: Operation): Json.OperationFacts {
  const { correlationId, candidates, offline, offlineDevices, fireAtMs, spreadMs, halted, cancelled } = operation;
  return {
    correlation_id: correlationId,
    candidates,
    offline,
    offline_devices: offlineDevices,
    ...notesOf(operation),
    ...(operation.among !== "" && { among: operation.among }),
    ...(fireAtMs !== undefined && { fire_at: fireAtMs / 1000 }),
    ...(spreadMs !== undefined && { spread_ms: spreadMs }),
    ...(operation.spreadUncertaintyMs !== undefined && { spread_uncertainty_ms: operation.spreadUncertaintyMs }),
    ...(halted && { halted }),
    ...(cancelled && { cancelled }),
    ...(correlationId === "" && prediction(operation)),
  };
}

export function progress(operation: Operation): Json.Progress {
  return { correlation_id: operation.correlationId, candidates: operation.candidates, counts: countsOf(operation) };
}

export function broadcastResult(operation: Operation): Json.BroadcastResult {
  return {
    ...facts(operation),
    selector: operation.selector,
    function: operation.function,
    ...(operation.correlationId !== "" && notRunAmong(operation)),
  };
}

export function operationSummary(operation: Operation): Json.OperationSummary {
  const { caller, createdAtMs, done } = operation;
  return { ...broadcastResult(operation), caller, created_at: createdAtMs / 1000, done, counts: countsOf(operation) };
}

export function operationDetails(answer: GetOperationResponse, read: PayloadReader): Json.OperationDetails {
  const { operation, paramsJson, where, bindingsJson, reason, timeoutMs } = answer;
  const { maxConcurrency, maxFailures, queueUntilAtMs } = answer;
  return {
    ...operationSummary(required(operation)),
    ...(paramsJson && shownParams(paramsJson, read)),
    ...(where && { where }),
    ...(bindingsJson && { bindings: read(bindingsJson) }),
    ...(reason && { reason }),
    timeout: timeoutMs / 1000,
    ...(maxConcurrency !== undefined && { max_concurrency: maxConcurrency }),
    ...(maxFailures !== undefined && { max_failures: maxFailures }),
    ...(queueUntilAtMs !== undefined && { queue_until: queueUntilAtMs / 1000 }),
  };
}

export function invokeManyResult({ operation, rows }: Account, read: PayloadReader): Json.InvokeManyResult {
  const results = rows.filter((row) => row.outcome === Outcome.SUCCEEDED).map((row) => targetResult(row, read));
  const errors = rows.filter((row) => isFailure(row.outcome)).map(targetError);
  return {
    ...facts(operation),
    matched: results.length + errors.length,
    succeeded: results.length,
    failed: errors.length,
    ...(operation.correlationId !== "" && notRunAmong(operation)),
    counts: countsOf(operation, rows),
    stored: operation.stored,
    results,
    errors,
  };
}

export function repliesResult({ operation, rows, cursor }: Account, read: PayloadReader): Json.RepliesResult {
  const counts = countsOf(operation, rows);
  return {
    ...facts(operation),
    selector: operation.selector,
    caller: operation.caller,
    done: operation.done && counts.pending === undefined,
    counts,
    ...notRunAmong(operation),
    replies: rows.filter((row) => isReply(row.outcome)).map((row) => reply(operation.correlationId, row, read)),
    others: rows.filter((row) => !isReply(row.outcome)).map(otherOutcome),
    next_cursor: cursor,
  };
}
