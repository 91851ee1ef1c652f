import { FleetError, quote } from "./errors.ts";

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 } as const;
const DURATION = /^(\d+(?:\.\d*)?|\.\d+)(ms|s|m|h|d)?$/;

/** Reads seconds, or a number with a unit, as milliseconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = "s"] = DURATION.exec(text.trim()) ?? [];
  if (amount !== undefined) return Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
  throw new FleetError("invalid_argument", `${quote(text)} is not a duration. Write seconds, or 500ms, 2m, 1h or 7d.`);
}
