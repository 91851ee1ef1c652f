import { FleetError, quote } from "./errors.ts";

const DURATION = /^(\d+(?:\.\d+)?|\.\d+) ?(ms|s|m|h|d)?$/;
const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Reads seconds, or a number with a unit such as `500ms`, `2m`, `1h` or `7d`, as milliseconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = "s"] = DURATION.exec(text.trim()) ?? [];
  // Rounded to microseconds, since 1.005 * 1000 is not 1005.
  const ms = Math.round(Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS] * 1000) / 1000;
  if (Number.isFinite(ms)) return ms;
  throw new FleetError("invalid_argument", `${quote(text)} is not a duration. Give seconds, or a unit: 500ms, 2m, 1h.`);
}
