import { parseInstant } from "../../core/instant.ts";
import { parseDuration } from "../../core/duration.ts";

/** As a time this is in 2001, and as a duration 31 years: a bare number below it counts back from now. */
const PLAINLY_A_TIME = 1e9;

/** Reads `--since`: a duration before `nowMs`, a time, or else a cursor. */
export function parseSince(text: string, nowMs: number): string | Date {
  if (/^\d{4}-\d\d-\d\d/.test(text) || (/^[\d.]+$/.test(text) && Number(text) >= PLAINLY_A_TIME))
    return parseInstant(text);
  if (/^-?[\d.]+ ?[a-z]*$/i.test(text)) return new Date(Math.max(0, nowMs - parseDuration(text)));
  return text;
}
