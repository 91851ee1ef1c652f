import { FleetError } from "../../core/errors.ts";
import { STILL_RUNNING } from "../../core/outcomes.ts";
import { pathOf } from "../../core/rpc.ts";
import { type EstopResponse, GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { checkSelector } from "../arguments/checks.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import { CALLBACK, checkByRules, POSITIVE_SPAN, type Rules } from "../arguments/rules.ts";
import { withResult } from "../calls/refusals.ts";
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
/** Release 0.1.0 has no code of its own for a method that it lacks. */
const NO_ESTOP = `Nothing is served at "${pathOf(GuardService.method.estop)}".`;
/** No function matches both. */
const STOP_FUNCTIONS = ["estop", "safety:stop, !estop"];

function resultOf({ guardId, hint }: EstopResponse, ledger: Ledger, read: PayloadReader): EstopResult {
  const account = ledger.account();
  const running = account.rows.filter(({ error }) => error?.code === STILL_RUNNING).map(({ deviceId }) => deviceId);
  const result = { without_function: 0, without_function_devices: [], ...invokeManyResult(account, read) };
  const { candidates, succeeded, offline, without_function } = result;
  const confirmed = candidates > 0 && succeeded === candidates && offline + without_function === 0;
  return {
    guard_id: guardId,
    confirmed,
    ...(running.length > 0 && { still_running_devices: [...new Set(running)] }),
    ...result,
    ...(hint && { hint }),
  };
}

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
  /** The dispatcher may report every outcome and then fail, as it does during an upgrade. */
  let reported: EstopResult | undefined;
  try {
    return await caller.run(plan, async (attempt) => {
      const ledger = new Ledger("", options);
      for await (const response of attempt.client(GuardService).estop(request, attempt.options)) {
        attempt.heard(ANSWER_LIMIT_MS, 0);
        ledger.add(required(response.report));
        if (ledger.complete) reported = resultOf(response, ledger, read);
      }
      if (!ledger.complete) throw endedEarly();
      return reported!;
    });
  } catch (error) {
    throw reported && error instanceof FleetError ? withResult(error, { ...reported, confirmed: false }) : error;
  }
}

interface Calling {
  invokeMany(selector: string, params: object, options: InvokeManyOptions): Promise<InvokeManyResult>;
}

/** The outcomes of several operations, under the id of the first. */
function merged(one: InvokeManyResult, other: InvokeManyResult): InvokeManyResult {
  const counts = { ...one.counts };
  for (const name of Object.keys(other.counts) as (keyof typeof counts)[])
    counts[name] = (counts[name] ?? 0) + other.counts[name]!;
  const notRun = (one.did_not_run ?? 0) + (other.did_not_run ?? 0);
  return {
    correlation_id: one.correlation_id,
    candidates: one.candidates + other.candidates,
    offline: one.offline + other.offline,
    offline_devices: [...new Set([...one.offline_devices, ...other.offline_devices])],
    matched: one.matched + other.matched,
    succeeded: one.succeeded + other.succeeded,
    failed: one.failed + other.failed,
    ...(notRun > 0 && { did_not_run: notRun }),
    counts,
    stored: one.stored && other.stored,
    results: [...one.results, ...other.results],
    errors: [...one.errors, ...other.errors],
  };
}

function describeCalls({ results, errors, offline_devices: offline }: InvokeManyResult): string[] {
  const named = (ids: Iterable<string>): string => [...ids].slice(0, DEVICES_NAMED).join(", ");
  const failed = new Set(errors.map(({ device_id }) => device_id));
  const called = new Set([...results.map(({ device_id }) => device_id), ...failed]).size;
  return [
    called > 0 ? `The stop functions were called, and ${called - failed.size} of ${called} confirmed.` : "",
    failed.size > 0 ? `These did not, and may still be moving: ${named(failed)}.` : "",
    offline.length > 0 ? `These are offline, and may still be moving: ${named(offline)}.` : "",
  ];
}

/** A dispatcher of release 0.1.0 has no `Estop`, but can call the stop functions. Any other error is thrown as it is. */
export async function stopWithoutLatch(
  error: unknown,
  fleet: Calling,
  selector: string,
  { reason: llmReasoning, timeoutMs = DEFAULT_TIMEOUT_MS, signal }: EstopOptions,
): Promise<never> {
  if (!(error instanceof FleetError && error.code === "not_found" && error.message.startsWith(NO_ESTOP))) throw error;
  const calls = await Promise.allSettled(
    STOP_FUNCTIONS.map((filter) =>
      fleet.invokeMany(`${selector}.function(${filter})`, {}, { llmReasoning, timeoutMs, signal }),
    ),
  );
  const results = calls.flatMap((call) => (call.status === "fulfilled" ? call.value : []));
  const [failure] = calls.flatMap((call) =>
    call.status === "rejected" && (call.reason as FleetError).code !== "no_match" ? (call.reason as Error) : [],
  );
  if (results.length === 0 && failure) throw failure;
  const result = results.length > 0 ? results.reduce(merged) : undefined;
  const message = [
    "No stop was latched, because this dispatcher is of release 0.1.0.",
    ...(result ? describeCalls(result) : ["No matching device has a stop function, so nothing was called."]),
    results.length > 1 && `The operations are ${results.map(({ correlation_id }) => correlation_id).join(" and ")}.`,
    failure && `Other stop functions may not have been called: ${failure.message}`,
    "A device without a stop function is not stopped, and later calls can move any device.",
    "Finish the upgrade, then send the stop again.",
  ];
  const details = { sent: (result?.candidates ?? 0) > 0, ...(result && { correlation_id: result.correlation_id }) };
  throw withResult(new FleetError("conflict", message.filter(Boolean).join(" "), details), result);
}
