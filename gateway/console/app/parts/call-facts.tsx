// How a call is described, in the same words before it is sent and afterwards.
import type { JSX } from "preact";
import { type BroadcastOptions, type OperationDetails, RawJson } from "../../../../client/browser.ts";
import { stringifyJson } from "../../../../core/json.ts";
import { counted, duration, number, when } from "../lib/format.ts";
import type { Fact } from "./layout.tsx";

export interface Call extends BroadcastOptions {
  functions?: string[];
  selector?: string;
  targets?: string;
  params?: unknown;
  /** In seconds since the epoch. */
  queueUntil?: number;
}

/** Whole, since a yes is for all of it. */
function code(value: unknown): JSX.Element | undefined {
  if (value === undefined) return undefined;
  const text = typeof value === "string" ? value : value instanceof RawJson ? value.text : stringifyJson(value);
  return <code class="whole">{text}</code>;
}

function pace({ maxConcurrency: cap }: Call): string {
  if (cap === undefined) return "all targets";
  return typeof cap === "number" ? counted(cap, "target") : `${cap} of the targets`;
}

function halt({ maxFailures: most }: Call): string {
  if (most === undefined) return "never";
  return most === 0 ? "at the first failure" : `after more than ${counted(most, "failure")}`;
}

function firing({ fireAt, fireInMs, onLate }: Call): string | undefined {
  const time = fireAt ? `at ${when(fireAt.getTime() / 1000)}` : fireInMs !== undefined && `in ${duration(fireInMs)}`;
  return time ? `${time}${onLate === "fire" ? ", even if late" : ""}` : undefined;
}

function queue({ queueForMs, queueUntil }: Call): string | undefined {
  if (queueUntil !== undefined) return `until ${when(queueUntil)}`;
  return queueForMs ? `for ${duration(queueForMs)}` : undefined;
}

export const actionFacts = (call: Call): Fact[] => [
  ["Function", code(call.functions?.join(", "))],
  ["Selector", code(call.selector)],
  ["Params", code(call.params)],
  ["Targets", call.targets],
];

export const callFacts = (call: Call): Fact[] => [
  ...actionFacts(call),
  ["Where", code(call.where)],
  ["Bindings", code(call.bindings)],
  ["At once", pace(call)],
  ["Halts", halt(call)],
  ["Fires", firing(call)],
  ["Queued", queue(call)],
  ["Timeout", call.timeoutMs ? duration(call.timeoutMs) : undefined],
  ["Reason", call.llmReasoning],
];

export const targetCount = (called: number, offline: number): string =>
  `${number(called)}${offline > 0 ? `, leaving out ${number(offline)} offline` : ""}`;

/** What an operation was asked to do, without its targets. */
export const askedIn = (operation: OperationDetails): Call => ({
  params: operation.params_text ?? operation.params,
  where: operation.where,
  bindings: operation.bindings as object | undefined,
  maxConcurrency: operation.max_concurrency,
  maxFailures: operation.max_failures,
  fireAt: operation.fire_at === undefined ? undefined : new Date(operation.fire_at * 1000),
  queueUntil: operation.queue_until,
  timeoutMs: operation.timeout * 1000,
});
