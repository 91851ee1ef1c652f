import { FleetError, quote } from "./errors.ts";

const DECIMAL = /^\d+(\.\d+)?$/;
const RFC_3339 = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)?$/;
/** As seconds this is the year 5138, and as milliseconds 1973. */
const PLAINLY_MILLISECONDS = 1e11;

function notATime(given: string): FleetError {
  const advice = "Give seconds since the epoch, or RFC 3339 such as 2030-01-31T09:00:00Z.";
  return new FleetError("invalid_argument", `${quote(given)} is not a time. ${advice}`);
}

function fromSeconds(seconds: number): Date {
  if (!Number.isFinite(seconds) || seconds < 0) throw notATime(String(seconds));
  if (seconds < PLAINLY_MILLISECONDS) return new Date(Math.round(seconds * 1000));
  const message = `The time ${seconds} looks like milliseconds. Give seconds since the epoch: ${seconds / 1000}.`;
  throw new FleetError("invalid_argument", message);
}

/** Reads seconds since the epoch, or RFC 3339 with a zone. */
export function parseInstant(given: number | string): Date {
  if (typeof given === "number") return fromSeconds(given);
  const text = given.trim().toUpperCase();
  if (DECIMAL.test(text)) return fromSeconds(Number(text));
  const [, day, time, fraction = "", zone] = RFC_3339.exec(text) ?? [];
  // `Date` would read 30 February as a day in March.
  if (!day || !new Date(`${day}T${time}Z`).toJSON()?.startsWith(`${day}T${time}`)) throw notATime(given);
  if (!zone) {
    throw new FleetError(
      "invalid_argument",
      `${quote(given)} has no time zone. Add Z for UTC, or an offset such as +02:00.`,
    );
  }
  const date = new Date(`${day}T${time}${fraction}${zone}`);
  if (Number.isNaN(date.getTime())) throw notATime(given);
  return date;
}
