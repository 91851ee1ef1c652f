import { Outcome } from "../proto/gen/fleetcall/v1/common_pb.ts";

const NAMES = {
  [Outcome.SUCCEEDED]: "succeeded",
  [Outcome.FAILED]: "failed",
  [Outcome.REJECTED]: "rejected",
  [Outcome.DECLINED]: "declined",
  [Outcome.PREDICATE_ERROR]: "predicate_error",
  [Outcome.LATE]: "late",
  [Outcome.DENIED]: "denied",
  [Outcome.CANCELLED]: "cancelled",
  [Outcome.UNREACHABLE]: "unreachable",
  [Outcome.UNKNOWN]: "unknown",
  [Outcome.PENDING]: "pending",
} as const;

/** What became of one target. */
export type OutcomeName = (typeof NAMES)[keyof typeof NAMES];

export const OUTCOME_NAMES: readonly OutcomeName[] = Object.values(NAMES);

/** The code with which a stop function succeeds while a handler that its stop aborted has not returned. */
export const STILL_RUNNING = "still_running";

/** An outcome that this release does not know is `unknown`, the one that promises nothing. */
export function outcomeName(outcome: Outcome): OutcomeName {
  return (NAMES as Partial<Record<Outcome, OutcomeName>>)[outcome] ?? "unknown";
}

/** Whether the device took the call up and said how it went. */
export function isReply(outcome: Outcome): boolean {
  return outcome === Outcome.SUCCEEDED || outcome === Outcome.FAILED || outcome === Outcome.REJECTED;
}

/** Whether a target failed without its handler having started. */
export function didNotRun(outcome: Outcome): boolean {
  return isFailure(outcome) && !["failed", "unknown"].includes(outcomeName(outcome));
}

/** Whether a target has ended otherwise than its caller asked. */
export function isFailure(outcome: Outcome): boolean {
  return outcome !== Outcome.SUCCEEDED && outcome !== Outcome.DECLINED && outcome !== Outcome.PENDING;
}
