// `since` and `until`, by the control plane's clock.
import { parseDuration } from "../duration.ts";
import { FleetError, quote } from "../errors.ts";
import { parseInstant } from "../instant.ts";

export interface Period {
  readonly sinceMs: number | undefined;
  readonly untilMs: number | undefined;
}

/** As a time this is in 2001, and as a duration 31 years: a bare number below it counts back from now. */
const PLAINLY_A_TIME = 1e9;
const DURATION = /^(?:now ?- ?|last |-)?([\d.]+ ?(?:ms|s|m|h|d)?)(?: ago)?$/;

/** Whether text is meant as a point in time, and not as a duration. */
export const isInstant = (text: string): boolean =>
  /^\d{4}-\d\d-\d\d/.test(text) || (/^[\d.]+$/.test(text) && Number(text) >= PLAINLY_A_TIME);

function readTime(name: string, given: string, nowMs: number): number | undefined {
  const text = given.trim().toLowerCase();
  const now = new Date(nowMs);
  if (text === "") return undefined;
  if (text === "now") return nowMs;
  if (text === "today" || text === "yesterday")
    return new Date(now.getFullYear(), now.getMonth(), now.getDate() - Number(text === "yesterday")).getTime();
  // A time without a zone is read as a local one.
  if (/^\d{4}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text)) return Date.parse(`${text}T00:00`);
  if (isInstant(text) && !/^\d{4}-\d\d-\d\d$/.test(text)) return parseInstant(given).getTime();
  const duration = DURATION.exec(text)?.[1];
  if (duration !== undefined) return Math.max(0, nowMs - parseDuration(duration));
  const forms = "a duration such as 15m, 2h or 7d, today, yesterday, a date such as 2030-01-31, or RFC 3339";
  throw new FleetError("invalid_argument", `${name} is ${quote(given)}, which is not a time. Give ${forms}.`);
}

/** A day begins at midnight in this process's time zone. */
export function readPeriod({ since, until }: { since: string; until: string }, nowMs: number): Period {
  const [sinceMs, untilMs] = [readTime("since", since, nowMs), readTime("until", until, nowMs)];
  if ((sinceMs ?? -Infinity) < (untilMs ?? Infinity)) return { sinceMs, untilMs };
  const [from, to] = [sinceMs!, untilMs!].map((ms) => new Date(ms).toJSON());
  const advice = "A duration counts back from now, and a day stands for its start.";
  throw new FleetError("invalid_argument", `since (${from}) must be before until (${to}). ${advice}`);
}

export const isWithin = ({ sinceMs = -Infinity, untilMs = Infinity }: Period, atMs: number): boolean =>
  atMs >= sinceMs && atMs < untilMs;
