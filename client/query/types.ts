import type { JsonValue } from "../../core/json.ts";
import type { CallOptions, JsonInput } from "../options.ts";

export interface QueryOptions extends CallOptions {
  from: "devices" | "results" | "events" | "calls";
  /** Left out, everything. */
  selector?: string;
  /** For `results`: a correlation id, or `last`. */
  of?: string;
  /** Keeps the rows for which this is true. */
  where?: string;
  /** Values that the expressions can read. */
  bindings?: JsonInput;
  /** The columns, such as `labels.line` or `avg(result.bar) as mean`. Left out, the source's usual ones. */
  select?: string | readonly string[];
  groupBy?: string | readonly string[];
  /** Expressions or column names, such as `status.hours desc`. */
  orderBy?: string | readonly string[];
  /** For `events` and `calls`: a time, a date, `today`, `yesterday`, or a duration back from now such as `2h`. */
  since?: string | Date;
  until?: string | Date;
  offset?: number;
  /** 100 if left out, 1000 at most. A page of large rows has fewer. */
  limit?: number;
}

export interface QueryResult {
  columns: string[];
  rows: JsonValue[][];
  /** The rows that passed `where`, before grouping and paging. */
  matched: number;
  /** The rows on which an expression failed. An aggregate leaves them out, and a column has null. */
  skipped: number;
  /** Why it failed on one of them. */
  sample_error?: string;
  /** The offline devices that the selector matches, whatever `where` says of them. */
  offline: number;
  /** For `results`: the other targets that have no result. */
  unanswered: number;
  /** With `groupBy`: the number of groups on all pages. */
  groups?: number;
  next_offset: number | null;
  /** The times that `since` and `until` stood for. */
  since?: number;
  until?: number;
  /** Set if the period begins before what is still stored: rows before this time are missing. */
  kept_since?: number;
  /** What else the answer does not cover. */
  warnings?: string[];
  /** A likely mistake, with its fix. */
  hint?: string;
  /** The columns that hold times, as seconds since the Unix epoch. */
  time_columns?: string[];
}
