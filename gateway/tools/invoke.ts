// The tools that call one device at a time.
import { z } from "zod";
import { required } from "../../client/discovery/discovery.ts";
import type {
  CallNotes,
  InvokeOptions,
  InvokeResult,
  JsonInput,
  StreamOptions,
  Target,
  TargetError,
} from "../../client/index.ts";
import { checkDeviceId, checkName } from "../../core/declaration.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { FallbackOrder } from "../../core/operation/fallback.ts";
import { escapeValue } from "../../core/selector/match.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import { callFields, text } from "./fields.ts";
import {
  callOptions,
  expectedParams,
  operate,
  readOperation,
  sequelOf,
  STILL_RUNNING,
  type Waited,
} from "./operations.ts";
import { DATA_TOKENS, tokensOf } from "./size.ts";
import { defineTool, refusal, type Run, stall, type ToolResult } from "./tool.ts";
import { systemClock } from "../../core/clock.ts";
import { stringifyJson } from "../../core/json.ts";
import { timeLimit } from "../../core/time-limit.ts";
import { shortened } from "../../core/text.ts";
import { callable, explained } from "./read-only.ts";

const LONGEST_PROGRESS = 2000;
const REST = "await_replies with this correlation_id, device_id and text_offset 0 gives the whole result.";

/** Throws `ambiguous_match` if the limit that was passed is that of one target. */
async function refuseSeveral(run: Run, selector: string, otherwise: FleetError): Promise<never> {
  const { candidates, targets = [] } = await operate(run, selector, undefined, { dryRun: true });
  if (candidates === 1) throw otherwise;
  const message = `${quote(selector)} matches ${candidates} targets. Narrow the selector, or use invoke_many.`;
  throw new FleetError("ambiguous_match", message, { candidates: targets.slice(0, 10) });
}

/** The one target of a selector whose matches are all offline. */
async function offlineTarget(run: Run, selector: string, error: FleetError): Promise<InvokeResult> {
  const { candidates, targets: [target] = [] } = await operate(run, selector, undefined, {
    dryRun: true,
    queueForMs: 1,
  });
  if (candidates !== 1 || !target) throw error;
  return { success: false, ...target, outcome: "unreachable", error: { code: error.code, message: error.message } };
}

function onlyOutcome(waited: Waited): InvokeResult {
  const { correlation_id, results, errors, firstPending, offline, offline_devices } = waited;
  const { without_function, without_function_devices, ignored_params, awaiting_approval } = waited;
  const notes = {
    correlation_id,
    ...(offline > 0 && { offline, offline_devices }),
    ...(without_function && { without_function, without_function_devices }),
    ...(ignored_params && { ignored_params }),
    ...(awaiting_approval && { awaiting_approval }),
  };
  if (results[0]) return { success: true, ...results[0], ...notes };
  if (errors[0]) return { success: false, ...errors[0], ...notes };
  const error = { code: awaiting_approval ? "awaiting_approval" : "timeout", message: sequelOf(waited) };
  return { success: false, ...required(firstPending), outcome: "pending", error, ...notes };
}

/**
 * Calls one target as an operation. That is sent without waiting for storage, like a plain `invoke`, but has an id by
 * which a slow or large result can be read afterwards.
 */
async function callOne(
  run: Run,
  selector: string,
  params: JsonInput | undefined,
  options: InvokeOptions,
): Promise<InvokeResult> {
  try {
    return onlyOutcome(await operate(run, selector, params, { ...options, maxTargets: 1 }));
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    if (error.code === "limit_exceeded") return refuseSeveral(run, selector, error);
    if (error.code === "device_offline") return offlineTarget(run, selector, error);
    throw error;
  }
}

/** Like `callOne`, with each chunk as progress. The call outlives the wait. */
async function streamOne(
  run: Run,
  selector: string,
  params: JsonInput | undefined,
  options: InvokeOptions,
): Promise<InvokeResult> {
  const wait = timeLimit(systemClock, run.leftMs(), run.signal);
  let started: (Target & { correlation_id: string }) | undefined;
  const onStart: StreamOptions["onStart"] = (call) => (started = call);
  try {
    const stream = run.fleet.stream(callable(selector, run), params, {
      ...options,
      signal: wait.signal,
      outlive: true,
      onStart,
    });
    let count = 0;
    for await (const chunk of stream) {
      const text = typeof chunk === "string" ? chunk : stringifyJson(chunk);
      run.progress(++count, undefined, shortened(text, LONGEST_PROGRESS));
    }
    return run.shown([await stream.result()])[0]!;
  } catch (error) {
    if (!wait.signal.aborted || run.signal.aborted) throw explained(error, run);
    if (!started) throw stall(run.errorOf(error));
    return { success: false, ...started, outcome: "pending", error: { code: "timeout", message: STILL_RUNNING } };
  } finally {
    wait.release();
  }
}

/** Shows the correlation id only where there is a use for it. */
async function present(run: Run, last: InvokeResult, keyed: boolean, extra: object = {}): Promise<ToolResult> {
  const { correlation_id, ...plain } = last;
  const answer = { ...plain, ...(await expectedParams(run, [last])), ...extra };
  const outcome = last.success ? "succeeded" : last.outcome;
  const needsId = keyed || outcome === "pending" || outcome === "unknown" || tokensOf(answer) > DATA_TOKENS;
  return {
    answer: needsId && correlation_id ? { correlation_id, ...answer } : answer,
    isError: outcome !== "succeeded" && outcome !== "pending",
    ...(outcome === "pending" && { unfinished: correlation_id }),
  };
}

export const invoke = defineTool({
  name: "invoke",
  description: "Call one function on one device and wait for its result. The selector must match exactly one target.",
  effect: "calls",
  input: z.strictObject({ selector: text.describe("e.g. device(robot-1).function(grip)"), ...callFields }),
  refusal: "invoke",
  rest: REST,
  async handle(args, run) {
    const call = run.watched && args.idempotency_key === undefined ? streamOne : callOne;
    const outcome = await call(run, args.selector, args.params, callOptions(args, run));
    return present(run, outcome, args.idempotency_key !== undefined);
  },
  repeat: ({ selector }) => ({ selector }),
  resume: async (correlationId, run) => present(run, onlyOutcome(await readOperation(run, correlationId)), true),
});

async function devicesToTry(
  run: Run,
  name: string,
  ids: string[],
  selector: string | undefined,
): Promise<{ devices: string[]; notes: CallNotes }> {
  checkName("function", name);
  if ((ids.length === 0) === (selector === undefined)) {
    throw new FleetError("invalid_argument", "Give either device_ids or a selector, to say which devices to try.");
  }
  ids.forEach(checkDeviceId);
  if (selector === undefined) return { devices: [...new Set(ids)], notes: {} };
  if (parseSelector(selector, DEFAULT_LIMITS).member) {
    throw new FleetError(
      "invalid_invoke_scope",
      `${quote(selector)} must name devices only, as in device(type:robot).`,
    );
  }
  const found = await operate(run, `${selector}.function(${name})`, undefined, { dryRun: true });
  const { targets = [], offline_devices, without_function, without_function_devices } = found;
  const devices = [...targets.map(({ device_id }) => device_id), ...offline_devices].sort();
  return { devices, notes: without_function ? { without_function, without_function_devices } : {} };
}

/** The attempts are made from here, so that the wait can end between them and each can be kept read-only. */
export const invokeDeviceWithFallback = defineTool({
  name: "invoke_device_with_fallback",
  description: "Call a function on one device after another until one succeeds. Give device_ids or a selector.",
  effect: "calls",
  input: z.strictObject({
    device_ids: z.array(text).optional().describe("In the order to try"),
    selector: text.optional().describe("e.g. device(type:printer)"),
    function: text,
    ...callFields,
    continue_after_unknown: z.boolean().optional().describe("Move on after silence, though the call may have run"),
  }),
  refusal: "invoke_device_with_fallback",
  rest: REST,
  repeat({ device_ids: ids = [], selector, function: name }) {
    const devices = ids.length > 0 ? `device([${ids.map(escapeValue).join(",")}])` : selector;
    return { selector: devices && `${devices}.function(${escapeValue(name)})` };
  },
  async handle(args, run) {
    const { function: name, idempotency_key: key } = args;
    const { idempotencyKey, ...common } = callOptions(args, run);
    const { devices, notes } = await devicesToTry(run, name, args.device_ids ?? [], args.selector);
    const failed_devices: TargetError[] = [];
    const quiet = { ...run, progress: () => {} };
    for (const order = new FallbackOrder(devices, idempotencyKey); ;) {
      const device_id = order.next!;
      const options = { ...common, idempotencyKey: order.key };
      let last: InvokeResult;
      try {
        last = await callOne(quiet, `device(${device_id}).function(${name})`, args.params, options);
      } catch (thrown) {
        if (order.redirect(thrown)) continue;
        const error = run.errorOf(thrown);
        const { code, message } = error;
        if (code !== "no_match") {
          const { answer } = refusal("invoke_device_with_fallback", error);
          const next = failed_devices.length > 0 &&
            !error.details.sent && { next: "Only the failed_devices were tried." };
          return { answer: { ...answer, device_id, failed_devices, ...next }, isError: true };
        }
        last = { success: false, device_id, function: name, outcome: "unreachable", error: { code, message } };
      }
      order.advance(Boolean(last.correlation_id));
      run.progress(Math.min(failed_devices.length + 1, devices.length), devices.length);
      if (last.success) return present(run, last, key !== undefined, { failed_devices, ...notes });
      const { outcome, error } = last;
      if (outcome !== "pending") failed_devices.push({ device_id, function: name, outcome, error });
      const mayRun = outcome === "pending" || (outcome === "unknown" && !args.continue_after_unknown);
      // Someone stopped the call, and the next device must not take it up.
      if (!mayRun && error.code !== "cancelled" && order.next !== undefined && run.leftMs() > 0) continue;
      const untried = order.next !== undefined && { untried_devices: order.untried };
      return present(run, last, key !== undefined, { failed_devices, ...untried, ...notes });
    }
  },
});
