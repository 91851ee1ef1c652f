import { FleetError } from "../../core/errors.ts";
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
import type { InvokeManyOptions } from "../options.ts";
import type { InvokeManyResult } from "../results.ts";
import { REASON } from "./guards.ts";
import type { EstopOptions, EstopResult } from "./types.ts";

const ESTOP: Rules<EstopOptions> = { ...REASON, timeoutMs: POSITIVE_SPAN, onProgress: CALLBACK };
/** A dispatcher answers a stop at once, or at worst once it has tried storage. After this, the next one is asked. */
const FIRST_ANSWER_MS = 4000;
const DEFAULT_TIMEOUT_MS = 5000;
const DEVICES_NAMED = 20;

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

interface Calling {
  invokeMany(selector: string, params: object, options: InvokeManyOptions): Promise<InvokeManyResult>;
}

/** A dispatcher of release 0.1.0 has no `Estop`, but can call the stop functions. Any other error is thrown as it is. */
export async function stopWithoutLatch(
  error: unknown,
  fleet: Calling,
  selector: string,
  { reason: llmReasoning, timeoutMs = DEFAULT_TIMEOUT_MS, signal }: EstopOptions,
): Promise<never> {
  if (!(error instanceof FleetError && error.code === "not_found")) throw error;
  const calls = await Promise.allSettled(
    ["estop", "safety:stop"].map((name) =>
      fleet.invokeMany(`${selector}.function(${name})`, {}, { llmReasoning, timeoutMs, signal }),
    ),
  );
  const results = calls.flatMap((call) => (call.status === "fulfilled" ? call.value : []));
  const failure = calls.find((call) => call.status === "rejected" && (call.reason as FleetError).code !== "no_match");
  if (results.length === 0 && failure) throw (failure as PromiseRejectedResult).reason;
  const unconfirmed = new Set(
    results.flatMap(({ errors, offline_devices }) => [...errors.map(({ device_id }) => device_id), ...offline_devices]),
  );
  const confirmed = new Set(results.flatMap((result) => result.results.map(({ device_id }) => device_id)));
  const message = [
    "No stop was latched, because this dispatcher is of release 0.1.0.",
    `The stop functions were called, and ${[...confirmed].filter((id) => !unconfirmed.has(id)).length} of the devices confirmed.`,
    unconfirmed.size > 0 && `These did not: ${[...unconfirmed].slice(0, DEVICES_NAMED).join(", ")}.`,
    "The others may still be moving, and later calls can move any of them. Finish the upgrade, then send the stop again.",
  ];
  throw new FleetError("conflict", message.filter(Boolean).join(" "), { sent: results.length > 0 });
}
