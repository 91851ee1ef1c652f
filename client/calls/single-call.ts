import { DEFAULT_TIMEOUT_MS } from "../../core/device.ts";
import { type Attempt, type Caller, GRACE_MS } from "../connection/caller.ts";
import type { InvokeOptions } from "../options.ts";

/**
 * Makes a call that has one answer, after up to `devices` devices in turn. Without a time-out, a function's own applies. If that
 * is longer than the usual one, the dispatcher sends nothing and says so, and the call is made again with a longer wait.
 */
export async function awaitAnswer<Answer extends { neededWaitMs?: number }>(
  caller: Caller,
  { signal, idempotencyKey, timeoutMs }: InvokeOptions,
  devices: number,
  send: (attempt: Attempt, offeredWaitMs: number | undefined) => Promise<Answer>,
): Promise<Answer> {
  for (let waitMs = timeoutMs ?? DEFAULT_TIMEOUT_MS; ;) {
    const limitMs = waitMs * devices + GRACE_MS;
    const plan = { signal, idempotencyKey, acts: true, repeatable: idempotencyKey !== undefined, limitMs };
    const answer = await caller.run(plan, (attempt) => send(attempt, timeoutMs === undefined ? waitMs : undefined));
    if (answer.neededWaitMs === undefined) return answer;
    waitMs = answer.neededWaitMs;
  }
}
