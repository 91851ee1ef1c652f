// What a person typed into a field, as an option of a call.
import { FleetError, RawJson } from "../../../../client/browser.ts";
import { parseDuration } from "../../../../core/duration.ts";
import { readJsonObject } from "../../../../core/json.ts";
import { DEFAULT_LIMITS } from "../../../../core/limits.ts";

export const textIn = (typed = ""): string | undefined => typed.trim() || undefined;

export const durationIn = (typed = ""): number | undefined => (typed.trim() ? parseDuration(typed) : undefined);

export function countIn(typed = "", what = "A count"): number | undefined {
  if (/^\s*\d*\s*$/.test(typed)) return typed.trim() ? Number(typed) : undefined;
  throw new FleetError("invalid_argument", `${what} must be a whole number.`);
}

export function objectIn(typed = "", what = "The params"): RawJson | undefined {
  readJsonObject(typed.trim(), what, DEFAULT_LIMITS);
  return typed.trim() ? new RawJson(typed.trim()) : undefined;
}
