import { FleetError } from "../core/errors.ts";
import { readJsonObject } from "../core/json.ts";
import { checkTextLimit, type Limits } from "../core/limits.ts";
import { Condition } from "../core/predicate/condition.ts";
import { compilePredicate } from "../core/predicate/predicate.ts";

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
