import { Outcome } from "../proto/gen/fleetcall/v1/common_pb.ts";
import type { Call } from "../proto/gen/fleetcall/v1/device_pb.ts";

/** Why a call is not run. */
export interface Refusal {
  outcome: Outcome;
  error?: { code: string; message: string };
}

const late = (message: string): Refusal => ({ outcome: Outcome.LATE, error: { code: "timeout", message } });

export const DENIED: Refusal = {
  outcome: Outcome.DENIED,
  error: { code: "permission_denied", message: "The token does not cover this function." },
};

export const CANCELLED: Refusal = {
  outcome: Outcome.CANCELLED,
  error: { code: "cancelled", message: "The call was cancelled before it started." },
};

/** Judges a call at the moment of firing. The edge agent and the dispatcher of a thin device both go by this. */
export function refusalAt(nowMs: number, call: Call): Refusal | undefined {
  if (nowMs > call.deadlineMs) return late(`Its deadline had passed by ${Math.ceil(nowMs - call.deadlineMs)} ms.`);
  if (call.fireAtMs === undefined || call.lateToleranceMs === undefined) return undefined;
  const lateByMs = nowMs - call.fireAtMs;
  if (lateByMs <= call.lateToleranceMs) return undefined;
  return late(`It could only start ${Math.ceil(lateByMs)} ms after fire_at. To run it anyway, set on_late to "fire".`);
}

/** Turns the verdict of `where` into an outcome, unless the call may run. */
export function refusalFor(verdict: { matched: boolean; error?: string }): Refusal | undefined {
  if (verdict.error !== undefined) {
    return { outcome: Outcome.PREDICATE_ERROR, error: { code: "invalid_predicate", message: verdict.error } };
  }
  return verdict.matched ? undefined : { outcome: Outcome.DECLINED };
}
