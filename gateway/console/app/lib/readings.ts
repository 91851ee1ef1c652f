// The recent values of a device's numeric status fields.
import { isJsonObject, type JsonObject } from "../../../../core/json.ts";

export const WINDOW_MS = 120_000;
const MOST_READINGS = 240;
const MOST_FIELDS = 8;

export interface Reading {
  atMs: number;
  value: number;
}

/** By path, such as `arm.angle`, oldest first. */
export type Readings = ReadonlyMap<string, readonly Reading[]>;

function numbersIn(object: JsonObject, prefix = ""): [string, number][] {
  return Object.entries(object).flatMap(([key, value]): [string, number][] => {
    if (isJsonObject(value)) return numbersIn(value, `${prefix}${key}.`);
    return typeof value === "number" && Number.isFinite(value) ? [[prefix + key, value]] : [];
  });
}

/** Adds a status and forgets what is old. Both the fields and the readings of each are bounded. */
export function withStatus(earlier: Readings, status: JsonObject, atMs: number): Readings {
  const kept = new Map<string, Reading[]>();
  for (const [path, readings] of earlier) {
    const recent = readings.filter((reading) => reading.atMs > atMs - WINDOW_MS).slice(1 - MOST_READINGS);
    if (recent.length > 0) kept.set(path, recent);
  }
  for (const [path, value] of numbersIn(status)) {
    if (!kept.has(path) && kept.size < MOST_FIELDS) kept.set(path, []);
    kept.get(path)?.push({ atMs, value });
  }
  return kept;
}
