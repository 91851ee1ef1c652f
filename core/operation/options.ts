import type { Started } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { OperationSpec } from "../../proto/gen/fleetcall/v1/operation_pb.ts";
import { DEFAULT_TIMEOUT_MS } from "../device.ts";
import { FleetError, quote } from "../errors.ts";

const DEFAULT_LATE_TOLERANCE_MS = 250;
/** As milliseconds this is in 1973, and as seconds far in the future, so anything less was meant as seconds. */
const EARLIEST_FIRE_AT_MS = 1e11;

export type Timing = Pick<
  Started,
  "createdAtMs" | "timeoutMs" | "fireAtMs" | "lateToleranceMs" | "queueUntilMs" | "clockSkewMs"
>;

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

export function checkDuration(name: string, durationMs: number, longestMs: number): number {
  if (!(durationMs >= 0)) refuse(`${name} must be a duration of zero or more.`);
  if (durationMs <= longestMs) return durationMs;
  throw new FleetError(
    "limit_exceeded",
    `${name} reaches past the ${longestMs / 1000} s for which operations are kept.`,
  );
}

function readTimeout(timeoutMs: number | undefined, longestMs: number): number {
  if (timeoutMs === undefined) return Math.min(DEFAULT_TIMEOUT_MS, longestMs);
  if (timeoutMs === 0) refuse("timeout must be more than zero.");
  return checkDuration("timeout", timeoutMs, longestMs);
}

function readFireAt({ fire }: OperationSpec, nowMs: number, longestMs: number, skewMs: number): number | undefined {
  if (fire.case === undefined) return undefined;
  if (fire.case === "fireInMs") return nowMs + checkDuration("fire_in", fire.value, longestMs);
  if (!(fire.value >= EARLIEST_FIRE_AT_MS)) refuse("fire_at is not a present-day time. For a delay, use fire_in.");
  checkDuration("fire_at", Math.max(0, fire.value + skewMs - nowMs), longestMs);
  return fire.value + skewMs;
}

/**
 * Checks when an operation is to run. It must fit into `longestMs`, the time for which it is kept. All
 * times but the request's own are steady times, which are `skewMs` ahead of the wall clock.
 */
export function readTiming(spec: OperationSpec, nowMs: number, longestMs: number, skewMs: number): Timing {
  if (!["", "skip", "fire"].includes(spec.onLate)) {
    throw new FleetError("invalid_on_late", `on_late must be "skip" or "fire", not ${quote(spec.onLate)}.`);
  }
  const fireAtMs = readFireAt(spec, nowMs, longestMs, skewMs);
  if (fireAtMs !== undefined && (spec.concurrency.case !== undefined || spec.maxFailures !== undefined)) {
    refuse("A rollout cannot fire on one beat. Leave out max_concurrency and max_failures, or the firing time.");
  }
  const toleranceMs = checkDuration("late_tolerance", spec.lateToleranceMs ?? DEFAULT_LATE_TOLERANCE_MS, longestMs);
  return {
    createdAtMs: nowMs,
    clockSkewMs: skewMs,
    timeoutMs: readTimeout(spec.timeoutMs, longestMs),
    fireAtMs,
    lateToleranceMs: fireAtMs === undefined || spec.onLate === "fire" ? undefined : toleranceMs,
    queueUntilMs: spec.queueForMs ? nowMs + checkDuration("queue_for", spec.queueForMs, longestMs) : undefined,
  };
}

/** The cap on concurrency as a number of targets. */
export function readConcurrency({ concurrency }: OperationSpec, targets: number): number | undefined {
  if (concurrency.case === undefined) return undefined;
  if (concurrency.case === "maxConcurrency") return concurrency.value || refuse("max_concurrency must be at least 1.");
  if (!(concurrency.value > 0 && concurrency.value <= 100))
    refuse("max_concurrency must be above 0% and at most 100%.");
  return Math.max(1, Math.floor((targets * concurrency.value) / 100));
}
