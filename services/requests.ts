import { FleetError } from "../core/errors.ts";
import { readJsonObject } from "../core/json.ts";
import { checkTextLimit, type Limits } from "../core/limits.ts";
import { Condition } from "../core/predicate/condition.ts";
import { compilePredicate } from "../core/predicate/predicate.ts";
import { type Clock, within } from "../core/clock.ts";

const LOAD_WAIT_MS = 4000;

export function readCondition(
  request: { where?: string; bindingsJson: string },
  limits: Limits,
): Condition | undefined {
  checkTextLimit(limits, "paramsBytes", request.bindingsJson);
  const bindings = readJsonObject(request.bindingsJson, "bindings", limits);
  return request.where === undefined ? undefined : new Condition(compilePredicate(request.where, limits), bindings);
}

/** A page is never larger than `most`, whatever was asked. */
export function readPageSize(limit: number | undefined, fallback: number, most: number): number {
  if (limit === 0) throw new FleetError("invalid_argument", "limit must be at least 1.");
  return Math.min(limit ?? fallback, most);
}

/** For a duration that must be above zero. */
export function readSpan(name: string, spanMs: number, longestMs = Number.MAX_SAFE_INTEGER): number {
  if (!(spanMs > 0)) throw new FleetError("invalid_argument", `${name} must be a duration above zero.`);
  if (spanMs <= longestMs) return spanMs;
  throw new FleetError("limit_exceeded", `The limit for ${name} is ${longestMs / 1000} s.`);
}

/** For a copy that is read from storage when it is first needed. A dispatcher would take a long wait for a dead registry. */
export async function onceLoaded<Copy>(clock: Clock, what: string, loading: Promise<Copy>): Promise<Copy> {
  const loaded = await within(
    clock,
    LOAD_WAIT_MS,
    loading.then((copy) => ({ copy })),
  );
  if (loaded) return loaded.copy;
  throw new FleetError("connection_error", `The registry is still reading ${what}. Try again.`, { sent: false });
}
