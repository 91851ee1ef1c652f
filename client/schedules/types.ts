import type { JsonValue } from "../../core/json.ts";
import type { BroadcastOptions, CallOptions } from "../options.ts";
import type { Counts, ErrorInfo } from "../results.ts";

export interface Timetable {
  /** Give this or `cron`. The first tick is one interval after the start, or at `startAt`. */
  everyMs?: number;
  /** Five fields, six with seconds in front, or a name such as `@daily`. */
  cron?: string;
  /** For `cron`. UTC if left out. */
  timeZone?: string;
  startAt?: Date;
  /** The id of a schedule that must run its course first. */
  after?: string;
  /** It ends at the first of these three. */
  until?: Date;
  count?: number;
  /** A predicate over the last operation, such as `failed == 0`. */
  untilWhere?: string;
}

export interface ScheduleOptions
  extends Timetable, Omit<BroadcastOptions, "fireAt" | "dryRun" | "among" | "amongWhere"> {}

export interface ListSchedulesOptions extends CallOptions {
  includeEnded?: boolean;
}

export interface Schedule {
  schedule_id: string;
  caller: string;
  created_at: number;
  selector: string;
  /** Not in a list, and only for its maker and operators. */
  params?: JsonValue;
  where?: string;
  /** In seconds. */
  every?: number;
  cron?: string;
  time_zone?: string;
  start_at?: number;
  after?: string;
  until?: number;
  count?: number;
  until_where?: string;
  state: "waiting" | "active" | "ended";
  end_reason?: "until" | "count" | "until_where" | "cancelled" | "token_ended" | "after_cancelled";
  ended_at?: number;
  next_at: number | null;
  /** How many ticks started an operation, came while one was running, and were refused. */
  runs: number;
  skipped: number;
  refused: number;
  last_error?: ErrorInfo;
  /** The latest 20 operations, newest first. `counts` is empty until one is done. */
  recent: { correlation_id: string; due_at: number; counts: Counts }[];
  /** After `create`, if the selector matches nothing at present. */
  warning?: string;
}
