import { FleetError } from "../../core/errors.ts";
import type { Changes } from "../../core/changes.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import type { Platform } from "../service.ts";

/** How long a stream stays silent at most, so that its client can tell a wait from a dead service. */
export const KEEP_ALIVE_MS = 5000;

/** Ends a wait that another process can take over. */
export function stoppingError({ leases }: Pick<Platform, "leases">): FleetError {
  return new FleetError("connection_error", `The ${leases.self.role} is stopping. Go on from the last cursor.`);
}

/** Waits until `condition` holds, for `limitMs`, or until a stream must show that it is alive. */
export function quietly(
  { clock }: Pick<Platform, "clock">,
  changes: Pick<Changes<never>, "until">,
  condition: () => boolean,
  limitMs: number,
  signal: AbortSignal,
): Promise<void> {
  const limit = timeLimit(clock, Math.min(limitMs, KEEP_ALIVE_MS), signal);
  return withTimeLimit(limit, (quiet) => changes.until(condition, quiet));
}

/** Runs a stream until it ends, its client leaves or this process stops. */
export async function* untilStopping<Response>(
  platform: Pick<Platform, "clock" | "leases" | "stopping">,
  signal: AbortSignal,
  stream: (signal: AbortSignal) => AsyncIterable<Response>,
): AsyncGenerator<Response> {
  const limit = timeLimit(platform.clock, Infinity, signal, platform.stopping);
  try {
    yield* stream(limit.signal);
  } finally {
    limit.release();
  }
  if (limit.signal.aborted) throw stoppingError(platform);
}
