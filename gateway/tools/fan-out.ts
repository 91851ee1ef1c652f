// The tools that call everything that a selector matches.
import { z } from "zod";
import type { BroadcastOptions } from "../../client/index.ts";
import { parseInstant } from "../../core/instant.ts";
import { FleetError } from "../../core/errors.ts";
import { LAST } from "../../core/operation/ids.ts";
import { callFields, count, seconds, text, toMs, whereFields } from "./fields.ts";
import { withOutcomes } from "./groups.ts";
import { callOptions, expectedParams, operate, readOperation, sequelOf, type Waited } from "./operations.ts";
import { callable, explained } from "./read-only.ts";
import { answered, defineTool, type Run, type ToolResult } from "./tool.ts";

const REST = "discover with the same selector lists every match.";

const input = z.strictObject({
  selector: text.describe("e.g. device(type:robot).function(stop)"),
  ...callFields,
  ...whereFields,
  among: text.optional().describe("Only the devices of this correlation_id"),
  among_where: text.optional().describe("Whose result fits, e.g. result.bar > 5 or outcome == 'failed'"),
  fire_at: text.optional().describe("Start together at this RFC 3339 time or epoch second"),
  fire_in: seconds.optional().describe("Or in this many seconds"),
  on_late: z.enum(["skip", "fire"]).optional(),
  late_tolerance: seconds.optional(),
  dry_run: z.boolean().optional().describe("Only predict what would run"),
  min_targets: count.optional(),
  max_targets: count.optional(),
  queue_for: seconds.optional().describe("Seconds to wait for offline devices"),
  max_concurrency: z
    .string()
    .regex(/^([1-9]\d{0,8}|\d+(\.\d+)?%)$/, 'Expected a count above 0 or a share, such as "10" or "25%"')
    .optional()
    .describe("Roll out 10 or 25% at a time"),
  max_failures: count.optional().describe("Halt past this many"),
});

type Arguments = z.output<typeof input>;

const repeat = ({ selector, dry_run }: Arguments): { selector: string } | undefined =>
  dry_run ? undefined : { selector };

/** The client takes no key with "last", whose meaning a repeat changes. With the id, the key refuses such a repeat. */
async function amongOf({ among }: Arguments, { fleet, heldKey, signal }: Run): Promise<string | undefined> {
  if (heldKey === undefined || among?.trim() !== LAST) return among;
  return (await fleet.getOperation(LAST, { signal })).correlation_id;
}

async function optionsOf(args: Arguments, run: Run): Promise<BroadcastOptions> {
  const { fire_at, max_concurrency: cap } = args;
  if (fire_at !== undefined && args.fire_in !== undefined) {
    throw new FleetError("invalid_argument", "Give fire_at or fire_in, not both.");
  }
  return {
    ...callOptions(args, run),
    where: args.where,
    bindings: args.bindings,
    among: await amongOf(args, run),
    amongWhere: args.among_where,
    fireAt: fire_at === undefined ? undefined : parseInstant(fire_at),
    fireInMs: toMs(args.fire_in),
    onLate: args.on_late,
    lateToleranceMs: toMs(args.late_tolerance),
    dryRun: args.dry_run,
    minTargets: args.min_targets,
    maxTargets: args.max_targets,
    queueForMs: toMs(args.queue_for),
    maxConcurrency: cap === undefined || cap.endsWith("%") ? (cap as `${number}%` | undefined) : Number(cap),
    maxFailures: args.max_failures,
  };
}

async function present(run: Run, { results, errors, firstPending, ...facts }: Waited): Promise<ToolResult> {
  const notes = { ...(firstPending && { next: sequelOf(facts) }), ...(await expectedParams(run, errors)) };
  return {
    answer: withOutcomes({ ...facts, ...notes }, { errors }, { results }),
    isError: facts.failed > 0 && facts.succeeded === 0 && !firstPending,
    ...(firstPending && { unfinished: facts.correlation_id }),
  };
}

export const invokeMany = defineTool({
  name: "invoke_many",
  description:
    "Call every match and wait for the outcomes. Longer work returns done: false and keeps running: " +
    "go on with await_replies, do not repeat it.",
  effect: "calls",
  input,
  refusal: "invoke_many",
  rest: REST,
  repeat,
  handle: async (args, run) => present(run, await operate(run, args.selector, args.params, await optionsOf(args, run))),
  resume: async (correlationId, run) => present(run, await readOperation(run, correlationId)),
});

export const broadcast = defineTool({
  name: "broadcast",
  description: "Start one function on every match without waiting. Returns a correlation_id for await_replies.",
  effect: "calls",
  input,
  refusal: "broadcast",
  rest: REST,
  repeat,
  async handle(args, run) {
    const options = { ...(await optionsOf(args, run)), signal: run.signal };
    try {
      const started = await run.fleet.broadcast(callable(args.selector, run), args.params, options);
      return answered(
        started.awaiting_approval && !started.dry_run ? { ...started, next: sequelOf(started) } : started,
      );
    } catch (error) {
      throw explained(error, run);
    }
  },
});
