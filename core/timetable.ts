import { Cron } from "croner";
import type { Timetable } from "../proto/gen/fleetcall/v1/schedules_pb.ts";
import { FleetError, messageOf, quote } from "./errors.ts";

const SHORTEST_INTERVAL_MS = 100;
const LATEST_MS = Date.UTC(3000, 0);
const LONGEST_CRON = 256;

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

function cronAfter(pattern: string, timezone: string, afterMs: number): number | undefined {
  return new Cron(pattern, { timezone: timezone || "UTC" }).nextRun(new Date(afterMs))?.getTime();
}

function unlessPastEnd({ untilAtMs = Infinity }: Timetable, atMs: number | undefined): number | undefined {
  return atMs !== undefined && atMs <= untilAtMs ? atMs : undefined;
}

/** The first tick of a schedule that starts now. Nothing if it has none. */
export function firstTick(timetable: Timetable, nowMs: number): number | undefined {
  const { repeat, timeZone, startAtMs = -Infinity } = timetable;
  if (repeat.case === "cron")
    return unlessPastEnd(timetable, cronAfter(repeat.value, timeZone, Math.max(nowMs, startAtMs - 1)));
  if (startAtMs > -Infinity)
    return startAtMs >= nowMs ? unlessPastEnd(timetable, startAtMs) : nextTick(timetable, startAtMs, nowMs);
  return unlessPastEnd(timetable, Math.ceil(nowMs) + repeat.value!);
}

/** The first tick after both one that was due and now, so that the ticks of an outage do not come as a burst. */
export function nextTick(timetable: Timetable, dueAtMs: number, nowMs: number): number | undefined {
  const { repeat, timeZone } = timetable;
  const afterMs = Math.max(dueAtMs, nowMs);
  if (repeat.case === "cron") return unlessPastEnd(timetable, cronAfter(repeat.value, timeZone, afterMs));
  return unlessPastEnd(timetable, dueAtMs + (Math.floor((afterMs - dueAtMs) / repeat.value!) + 1) * repeat.value!);
}

function checkCron(pattern: string, timeZone: string, nowMs: number): void {
  try {
    Intl.DateTimeFormat("en", { timeZone: timeZone || "UTC" });
  } catch {
    refuse(`${quote(timeZone)} is not a time zone. Give an IANA name, such as Europe/Berlin.`);
  }
  try {
    // The library would read text with a colon as one instant.
    if (pattern.length > LONGEST_CRON || pattern.includes(":")) throw new Error("it is too long, or has a colon");
    cronAfter(pattern, timeZone, nowMs);
  } catch (error) {
    refuse(`${quote(pattern)} is not a cron pattern such as "30 2 * * *" (${messageOf(error)}).`);
  }
}

export function checkTimetable(timetable: Timetable | undefined, nowMs: number): Timetable {
  if (!timetable?.repeat.case) refuse("A schedule needs either every or cron.");
  const { repeat, timeZone, startAtMs, untilAtMs, count } = timetable;
  if (repeat.case === "cron") checkCron(repeat.value, timeZone, nowMs);
  else if (timeZone !== "") refuse("A time zone goes with cron, not with every.");
  else if (!(repeat.value >= SHORTEST_INTERVAL_MS && repeat.value < LATEST_MS))
    refuse(`every must be a duration of at least ${SHORTEST_INTERVAL_MS}ms.`);
  if (![startAtMs ?? 0, untilAtMs ?? 0].every((atMs) => atMs >= 0 && atMs < LATEST_MS))
    refuse("start_at and until must be times.");
  if (count === 0) refuse("count must be at least 1.");
  if (firstTick(timetable, nowMs) === undefined) refuse("This schedule would never tick. Check cron and until.");
  return timetable;
}
