import { FleetError, quote } from "../core/errors.ts";
import { type JsonObject, readJsonObject } from "../core/json.ts";
import { checkTextLimit, type Limits } from "../core/limits.ts";
import { Condition } from "../core/predicate/condition.ts";
import { compilePredicate } from "../core/predicate/predicate.ts";
import { parseSelector, refuseEmptyFilters } from "../core/selector/parse.ts";
import type { Selector } from "../core/selector/selector.ts";
import { type Clock, within } from "../core/clock.ts";

const LOAD_WAIT_MS = 4000;

export function readBindings({ bindingsJson }: { bindingsJson: string }, limits: Limits): JsonObject {
  checkTextLimit(limits, "paramsBytes", bindingsJson);
  return readJsonObject(bindingsJson, "bindings", limits);
}

export function readCondition(
  request: { where?: string; bindingsJson: string },
  limits: Limits,
): Condition | undefined {
  const bindings = readBindings(request, limits);
  return request.where === undefined ? undefined : new Condition(compilePredicate(request.where, limits), bindings);
}

export function readDeviceSelector(text: string, limits: Limits): Selector {
  const selector = parseSelector(text, limits);
  if (selector.member) {
    const message = `${quote(text)} must name devices only, as in device(location:lab-A/*) or device(*).`;
    throw new FleetError("invalid_invoke_scope", message);
  }
  refuseEmptyFilters(selector);
  return selector;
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

/** The start of a read by time. A relative one goes by this process's clock, not its caller's. */
export function readSince(sinceAtMs: number, { sinceAgoMs }: { sinceAgoMs?: number }, clock: Clock): number {
  if (sinceAgoMs === undefined) return sinceAtMs;
  if (sinceAgoMs >= 0) return clock.now() - sinceAgoMs;
  throw new FleetError("invalid_argument", "since must be a duration of zero or more.");
}
