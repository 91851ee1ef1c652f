import type { Clock } from "./clock.ts";

/** A signal that aborts when its time is up or one of its parents aborts. It must be released. */
export interface TimeLimit {
  readonly signal: AbortSignal;
  release(): void;
}

export function timeLimit(clock: Clock, limitMs: number, ...parents: AbortSignal[]): TimeLimit {
  const controller = new AbortController();
  const abort = (): void => controller.abort("ended");
  const cancel = limitMs === Infinity ? undefined : clock.after(limitMs, abort);
  if (limitMs <= 0 || parents.some((parent) => parent.aborted)) abort();
  for (const parent of parents) parent.addEventListener("abort", abort);
  return {
    signal: controller.signal,
    release() {
      cancel?.();
      for (const parent of parents) parent.removeEventListener("abort", abort);
    },
  };
}

/** Runs `work` under a time limit, and releases the limit afterwards. */
export async function withTimeLimit<Value>(
  limit: TimeLimit,
  work: (signal: AbortSignal) => Promise<Value>,
): Promise<Value> {
  try {
    return await work(limit.signal);
  } finally {
    limit.release();
  }
}
