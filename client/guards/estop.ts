import { STILL_RUNNING } from "../../core/outcomes.ts";
import { GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { checkSelector } from "../arguments/checks.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import { CALLBACK, checkByRules, POSITIVE_SPAN, type Rules } from "../arguments/rules.ts";
import { invokeManyResult } from "../calls/reports.ts";
import { endedEarly, Ledger } from "../calls/waits.ts";
import { ANSWER_LIMIT_MS, type Caller } from "../connection/caller.ts";
import { randomKey, writing } from "../connection/plans.ts";
import { required } from "../discovery/discovery.ts";
import { REASON } from "./guards.ts";
import type { EstopOptions, EstopResult } from "./types.ts";

const ESTOP: Rules<EstopOptions> = { ...REASON, timeoutMs: POSITIVE_SPAN, onProgress: CALLBACK };
/** A dispatcher answers a stop at once, or at worst once it has tried storage. After this, the next one is asked. */
const FIRST_ANSWER_MS = 4000;

/** After a broken connection it is sent again whole, since reading on would need storage. */
export async function estop(
  caller: Caller,
  read: PayloadReader,
  selector: string,
  options: EstopOptions,
): Promise<EstopResult> {
  checkSelector(selector);
  checkByRules("estop", ESTOP, options);
  const request = { selector, reason: options.reason, timeoutMs: options.timeoutMs, requestId: randomKey() };
  const plan = {
    ...writing(options, true, "The devices may still be moving. Send the stop again."),
    limitMs: FIRST_ANSWER_MS,
    // A dispatcher answers only once it has written to all its devices, which for a very large fleet takes seconds.
    lastLimitMs: Math.max(FIRST_ANSWER_MS, options.timeoutMs ?? 0),
  };
  return caller.run(plan, async (attempt) => {
    const ledger = new Ledger("", options);
    let [guard_id, hint] = ["", ""];
    for await (const response of attempt.client(GuardService).estop(request, attempt.options)) {
      attempt.heard(ANSWER_LIMIT_MS, 0);
      ({ guardId: guard_id, hint } = response);
      ledger.add(required(response.report));
    }
    if (!ledger.complete) throw endedEarly();
    const account = ledger.account();
    const running = account.rows.filter(({ error }) => error?.code === STILL_RUNNING).map(({ deviceId }) => deviceId);
    const result = { without_function: 0, without_function_devices: [], ...invokeManyResult(account, read) };
    const { candidates, succeeded, offline, without_function } = result;
    const confirmed = candidates > 0 && succeeded === candidates && offline + without_function === 0;
    return {
      guard_id,
      confirmed,
      ...(running.length > 0 && { still_running_devices: [...new Set(running)] }),
      ...result,
      ...(hint && { hint }),
    };
  });
}
