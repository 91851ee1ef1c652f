import { parseDuration } from "../../core/duration.ts";
import { parseInstant } from "../../core/instant.ts";
import { isInstant } from "../../core/query/period.ts";

export type Since = { since: string | Date; sinceAgoMs?: undefined } | { since?: undefined; sinceAgoMs: number };

/** Reads `--since`: a time, a duration that the control plane counts back from its own time, or else a cursor. */
export function parseSince(text: string): Since {
  if (isInstant(text)) return { since: parseInstant(text) };
  return /^-?[\d.]+ ?[a-z]*$/i.test(text) ? { sinceAgoMs: parseDuration(text) } : { since: text };
}
