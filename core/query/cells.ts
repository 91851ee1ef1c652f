import type { JsonValue } from "../json.ts";

/** The rows of an answer with RFC 3339 in place of seconds, for people and spreadsheets. */
export function withReadableTimes(answer: {
  columns: string[];
  rows: JsonValue[][];
  time_columns?: string[];
}): JsonValue[][] {
  const isTime = answer.columns.map((name) => answer.time_columns?.includes(name));
  const readable = (seconds: number): JsonValue => new Date(Math.round(seconds * 1000)).toJSON() ?? seconds;
  return answer.rows.map((row) =>
    row.map((cell, at) => (isTime[at] && typeof cell === "number" ? readable(cell) : cell)),
  );
}
