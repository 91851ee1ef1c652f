// What the tools that call functions have in common.
import type {
  BroadcastOptions,
  CallNotes,
  InvokeManyResult,
  InvokeOptions,
  JsonInput,
  Progress,
  RepliesResult,
  Target,
  TargetError,
} from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { escapeValue } from "../../core/selector/match.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { type CallArguments, toMs } from "./fields.ts";
import type { Row } from "./groups.ts";
import { callable, explained } from "./read-only.ts";
import { type Run, stall } from "./tool.ts";

/** The added keys are there only if the wait ended before the operation did. */
export type Waited = InvokeManyResult & { done?: boolean; next_cursor?: string; firstPending?: Target };

export const STILL_RUNNING = "It is still running. Do not repeat it: call await_replies with this correlation_id.";

const UNAPPROVED =
  "Nothing is sent until a person approves it. Do not repeat it: tell your user, then call await_replies with this correlation_id.";

/** What to do about a call that has not ended. */
export const sequelOf = ({ awaiting_approval }: CallNotes): string => (awaiting_approval ? UNAPPROVED : STILL_RUNNING);

/** Even a call that starts at the end of the wait needs a moment to learn its correlation id. */
const LEAST_WAIT_MS = 1000;
const SCHEMA_LOOKUP_MS = 2000;
const SCHEMAS_SHOWN = 3;

export function callOptions(args: CallArguments, { heldKey }: Run): InvokeOptions {
  const idempotencyKey = args.idempotency_key ?? heldKey;
  return { timeoutMs: toMs(args.timeout), idempotencyKey, llmReasoning: args.llm_reasoning };
}

export function reportTo(run: Run): (progress: Progress) => void {
  return ({ candidates, counts }) => run.progress(candidates - (counts.pending ?? 0), candidates);
}

function soFar({ replies, others, ...facts }: RepliesResult): Waited {
  const results = [];
  const errors: TargetError[] = [];
  for (const { device_id, function: name, outcome, result = null, error } of [...replies, ...others] as Row[]) {
    if (outcome === "succeeded") results.push({ device_id, function: name, result });
    else if (outcome && outcome !== "declined" && outcome !== "pending") {
      errors.push({ device_id, function: name, outcome, error: error ?? { code: "invoke_failed", message: outcome } });
    }
  }
  const [succeeded, failed] = [results.length, errors.length];
  const pending = others.find(({ outcome }) => outcome === "pending");
  const firstPending = pending && { device_id: pending.device_id, function: pending.function };
  return { ...facts, firstPending, matched: succeeded + failed, succeeded, failed, stored: true, results, errors };
}

/** What is known of an operation now. */
export async function readOperation(run: Run, correlationId: string): Promise<Waited> {
  const replies = await run.fleet.awaitReplies(correlationId, { timeoutMs: 0, signal: run.signal });
  return soFar({ ...replies, replies: run.shown(replies.replies) });
}

/** Runs an operation, once. If it outlasts the wait, gives what is known and leaves it running. */
export async function operate(
  run: Run,
  selector: string,
  params: JsonInput | undefined,
  options: BroadcastOptions,
): Promise<Waited> {
  const wait = timeLimit(systemClock, Math.max(LEAST_WAIT_MS, run.leftMs()), run.signal);
  try {
    const watched = { ...options, signal: wait.signal, onProgress: reportTo(run) };
    const ended = await run.fleet.invokeMany(callable(selector, run), params, watched);
    if (ended.awaiting_approval && !ended.dry_run) {
      const { correlation_id } = ended;
      return await readOperation(run, correlation_id).catch(() => {
        throw new FleetError("connection_error", "The call waits for approval, and could not be read.", {
          sent: true,
          correlation_id,
        });
      });
    }
    return { ...ended, results: run.shown(ended.results) };
  } catch (error) {
    if (!(error instanceof FleetError) || error.code !== "cancelled" || run.signal.aborted) throw explained(error, run);
    const { correlation_id } = error.details;
    // A failure to read on must not pass for a refusal of the call.
    const known = correlation_id && (await readOperation(run, correlation_id).catch(() => undefined));
    if (known) return known;
    throw wait.signal.aborted ? stall(error) : error;
  } finally {
    wait.release();
  }
}

/** The schema of each function that refused its params, as the first device to refuse declares it. */
export async function expectedParams(run: Run, rows: readonly Row[]): Promise<{ expected_params?: object }> {
  const refusers = new Map<string, string>();
  for (const { device_id, function: name, error } of rows) {
    if (refusers.size === SCHEMAS_SHOWN) break;
    if (error?.code === "invalid_params" && !refusers.has(name)) refusers.set(name, device_id);
  }
  const lookups = await withTimeLimit(timeLimit(systemClock, SCHEMA_LOOKUP_MS, run.signal), (signal) =>
    Promise.allSettled(
      Array.from(refusers, ([name, deviceId]) => {
        const selector = `device(${escapeValue(deviceId)}).function(${escapeValue(name)})`;
        return run.fleet.discover(selector, { includeOffline: true, includeSchemas: true, signal });
      }),
    ),
  );
  // The outcomes matter more than the schema, so a registry that is down costs only the schema.
  const schemas = lookups
    .flatMap((lookup) =>
      lookup.status === "fulfilled" && lookup.value.scope !== "device_only" ? lookup.value.results : [],
    )
    .map(({ name, parameters }) => [name, parameters] as const);
  return schemas.length > 0 ? { expected_params: Object.fromEntries(schemas) } : {};
}
