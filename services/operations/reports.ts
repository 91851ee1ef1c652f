import type { MessageInitShape } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../core/errors.ts";
import type { OperationState } from "../../core/operation/state.ts";
import type {
  CallNotesSchema,
  OperationSchema,
  ReportSchema,
  TargetOutcomeSchema,
} from "../../proto/gen/fleetcall/v1/operation_pb.ts";
import type { OperationView } from "./view.ts";

export type Summary = MessageInitShape<typeof OperationSchema> & { $typeName?: undefined };
export type Report = MessageInitShape<typeof ReportSchema> & { $typeName?: undefined };
export type Ended = MessageInitShape<typeof TargetOutcomeSchema> & { $typeName?: undefined };
export type Notes = Omit<Extract<MessageInitShape<typeof CallNotesSchema>, { $typeName?: undefined }>, "$typeName">;

const PAGE_ROWS = 5000;
const PAGE_CHARS = 2 ** 20;

function awaitedApproval({ awaitsApproval, started }: OperationState): Notes["awaitingApproval"] {
  if (!awaitsApproval) return undefined;
  const { rule, message, expiresAtMs } = started.approval!;
  return { rule, message, expiresAtMs: expiresAtMs - started.clockSkewMs };
}

export function notesOf(state: OperationState): Notes {
  const { offline, offlineDevices, withoutFunction, withoutFunctionDevices, ignoredParams } = state.started;
  return {
    offline,
    offlineDevices,
    withoutFunction,
    withoutFunctionDevices,
    ignoredParams,
    awaitingApproval: awaitedApproval(state),
  };
}

export function summarise(correlationId: string, state: OperationState, stored: boolean): Summary {
  const { selector, functions, caller, createdAtMs, fireAtMs, clockSkewMs } = state.started;
  const done = state.pending === 0;
  return {
    correlationId,
    selector,
    function: functions.length === 1 ? functions[0] : "",
    caller: caller?.name,
    among: state.started.among,
    createdAtMs: createdAtMs - clockSkewMs,
    fireAtMs: fireAtMs && fireAtMs - clockSkewMs,
    timeoutMs: state.started.timeoutMs,
    candidates: state.targets.size,
    ...notesOf(state),
    counts: Array.from(state.counts, ([outcome, count]) => ({ outcome, count })).sort((a, b) => a.outcome - b.outcome),
    done,
    stored,
    cancelled: state.cancelled,
    halted: state.halted,
    spreadMs: done && fireAtMs !== undefined ? state.spreadMs : undefined,
    spreadUncertaintyMs: done && fireAtMs !== undefined ? state.spreadUncertaintyMs : undefined,
  };
}

/**
 * A cursor counts rows. Rows that are not stored are counted apart, since another view will not have them. Rows that
 * came after a change of the store's history carry its epoch.
 */
export function cursorAt({ storedRows = Infinity, keptRows = Infinity, epoch }: OperationView, row: number): string {
  return (row <= storedRows ? String(row) : `${storedRows}+${row - storedRows}`) + (row > keptRows ? `-${epoch}` : "");
}

export function rowAt(view: OperationView, cursor: string): number {
  const [, stored, unstored = 0, epoch] = /^(\d{1,9})(?:\+(\d{1,9}))?(?:-([0-9a-f]{1,8}))?$/.exec(cursor || "0") ?? [];
  // The rows that it counts past the break are lost, so the reader gets all that came in their place.
  if (Number(stored) > (view.keptRows ?? Infinity) && epoch !== view.epoch) return view.keptRows!;
  if (stored === undefined || Number(stored) > view.state!.rows.length) {
    throw new FleetError("invalid_argument", `${quote(cursor)} is not a cursor of this operation. Pass a next_cursor.`);
  }
  const row = Number(stored) + (view.storedRows === Number(stored) ? Number(unstored) : 0);
  return Math.min(row, view.state!.rows.length);
}

/** The outcomes from one row on, leaving out those that have been replaced, and the row after them. */
export async function readPage(view: OperationView, from: number): Promise<{ outcomes: Ended[]; next: number }> {
  const state = view.state!;
  const outcomes: Ended[] = [];
  let next = from;
  for (let chars = 0; next < state.rows.length && outcomes.length < PAGE_ROWS && chars < PAGE_CHARS; next++) {
    if (!state.isLatest(next)) continue;
    const row = state.rows[next]!;
    const resultJson = row.resultJson ?? (await view.fetchResult(row));
    chars += resultJson.length + (row.error?.message.length ?? 0);
    outcomes.push({
      deviceId: state.targets.deviceOf(row.target),
      function: state.targets.functionOf(row.target),
      outcome: row.outcome,
      resultJson,
      error: row.error,
      firedAtMs: row.firedAtMs && row.firedAtMs - state.started.clockSkewMs,
      firedUncertaintyMs: row.firedUncertaintyMs,
    });
  }
  return { outcomes, next };
}
