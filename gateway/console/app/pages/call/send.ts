import {
  type BroadcastOptions,
  type Fleet,
  FleetError,
  type InvokeManyResult,
  type RawJson,
  type WhereOptions,
} from "../../../../../client/browser.ts";
import { go } from "../../lib/route.ts";
import { countIn, durationIn, objectIn, textIn } from "../../lib/typed.ts";
import type { Confirm } from "../../parts/confirm.tsx";
import { cleared } from "./clearance.ts";
import { checkCallSelector } from "./targets.ts";

export type Draft = Partial<Record<string, string>>;

export const conditionOf = ({ where, bindings }: Draft): WhereOptions => ({
  where: textIn(where),
  bindings: objectIn(bindings, "The bindings"),
});

/** Fields that do nothing without another, each with its error. */
const DEPENDENT = [
  ["bindings", "where", '"Bindings" is only read by "Where". Fill in "Where", or clear "Bindings".'],
  ["on_late", "fire_in", '"If late" needs a firing time. Fill in "Fire in", or set "If late" to skip.'],
  ["count", "every", '"Runs" needs an interval. Fill in "Every", or clear "Runs".'],
] as const;

function refuseIgnored(draft: Draft): void {
  for (const [field, needed, message] of DEPENDENT)
    if (textIn(draft[field]) && !textIn(draft[needed])) throw new FleetError("invalid_argument", message);
}

function optionsOf(draft: Draft): BroadcastOptions {
  const cap = textIn(draft.max_concurrency);
  return {
    ...conditionOf(draft),
    fireInMs: durationIn(draft.fire_in),
    onLate: draft.on_late === "fire" ? "fire" : undefined,
    timeoutMs: durationIn(draft.timeout),
    queueForMs: durationIn(draft.queue_for),
    maxConcurrency: cap?.endsWith("%") ? (cap as `${number}%`) : countIn(cap, "At once"),
    maxFailures: countIn(draft.max_failures, "The number of failures"),
    llmReasoning: textIn(draft.reason),
  };
}

/** Asks if that is called for, sends, and goes to the outcomes. Gives them instead if they could not be stored. */
export async function send(
  fleet: Fleet,
  draft: Draft,
  params: RawJson | undefined,
  confirm: Confirm,
): Promise<InvokeManyResult | undefined> {
  const { selector = "" } = draft;
  checkCallSelector(selector);
  refuseIgnored(draft);
  const [everyMs, count] = [durationIn(draft.every), countIn(draft.count, "The number of runs")];
  const call = { selector, params, options: optionsOf(draft), everyMs, count };
  const options = await cleared(fleet, call, confirm);
  if (!options) return undefined;
  if (everyMs !== undefined)
    return void go(
      `schedules/${(await fleet.schedules.create(selector, params, { ...options, everyMs, count })).schedule_id}`,
    );
  try {
    const started = await fleet.broadcast(selector, params, options);
    // Only a stop is sent without being stored. Its outcomes cannot be read, and sending it again does no harm.
    if (started.stored === false) return await fleet.invokeMany(selector, params, options);
    return void go(`operations/${started.correlation_id}`);
  } catch (error) {
    // A broadcast needs storage and one function. Without them, the call can still be made and waited for.
    const unsent = error instanceof FleetError && (error.code === "ambiguous_function" || error.details.sent === false);
    if (!unsent) throw error;
    const result = await fleet.invokeMany(selector, params, options);
    return result.stored ? void go(`operations/${result.correlation_id}`) : result;
  }
}
