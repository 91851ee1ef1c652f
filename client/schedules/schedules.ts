import { FleetError } from "../../core/errors.ts";
import { outcomeName } from "../../core/outcomes.ts";
import { type Schedule, ScheduleService } from "../../proto/gen/fleetcall/v1/schedules_pb.ts";
import type { Caller } from "../connection/caller.ts";
import { BROADCAST, checkName } from "../arguments/checks.ts";
import { required } from "../discovery/discovery.ts";
import type { CallOptions, CancelOptions, JsonInput } from "../options.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import { allPages } from "../connection/pages.ts";
import { harmless, repeatableChange, randomKey, writing } from "../connection/plans.ts";
import { operationSpec } from "../calls/requests.ts";
import {
  CALL,
  checkByRules,
  count,
  FLAG,
  isDate,
  POSITIVE_SPAN,
  REASONED,
  type Rule,
  type Rules,
  TEXT,
} from "../arguments/rules.ts";
import type * as Types from "./types.ts";

const DATE: Rule = [isDate, "a valid Date"];
const CREATE: Rules<Types.ScheduleOptions> = {
  ...BROADCAST,
  everyMs: POSITIVE_SPAN,
  cron: TEXT,
  timeZone: TEXT,
  startAt: DATE,
  after: TEXT,
  until: DATE,
  count: count(1),
  untilWhere: TEXT,
};

const UNSURE = 'The schedule may have been made: see "fleetcall schedule list" before you repeat it.';

const seconds = (ms: number | undefined): number | undefined => (ms === undefined ? undefined : ms / 1000);

/** Operations on a timer. They run with this token's permissions, and end with it. */
export class Schedules {
  constructor(
    private readonly caller: Caller,
    private readonly read: PayloadReader,
  ) {}

  async create(
    selector: string,
    params: JsonInput | undefined,
    options: Types.ScheduleOptions,
  ): Promise<Types.Schedule> {
    checkByRules("create", CREATE, options);
    const { everyMs, cron, timeZone, startAt, after, until, untilWhere, idempotencyKey = randomKey() } = options;
    if ((everyMs === undefined) === (cron === undefined))
      throw new FleetError("invalid_argument", "A schedule needs either every or cron.");
    const repeat =
      cron === undefined ? { case: "everyMs" as const, value: everyMs! } : { case: "cron" as const, value: cron };
    const times = { startAtMs: startAt?.getTime(), untilAtMs: until?.getTime() };
    const timetable = { repeat, timeZone, after, count: options.count, untilWhere, ...times };
    const spec = operationSpec(selector, params, { ...options, idempotencyKey });
    const { schedule, warning } = await this.caller.run(writing(options, true, UNSURE), (attempt) =>
      attempt.client(ScheduleService).createSchedule({ spec, timetable }, attempt.options),
    );
    return { ...this.result(schedule), ...(warning && { warning }) };
  }

  /** Newest first. */
  async list(options: Types.ListSchedulesOptions = {}): Promise<{ schedules: Types.Schedule[] }> {
    checkByRules("list", { ...CALL, includeEnded: FLAG }, options);
    const pages = await allPages(this.caller, options, (attempt, pageToken) =>
      attempt.client(ScheduleService).listSchedules({ includeEnded: options.includeEnded, pageToken }, attempt.options),
    );
    return { schedules: pages.flatMap(({ schedules }) => schedules).map((schedule) => this.result(schedule)) };
  }

  async get(scheduleId: string, options: CallOptions = {}): Promise<Types.Schedule> {
    checkName(scheduleId, "The schedule's id");
    checkByRules("get", CALL, options);
    const { schedule } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(ScheduleService).getSchedule({ scheduleId }, attempt.options),
    );
    return this.result(schedule);
  }

  /** Ends it. An operation that it has started goes on: see `Fleet.cancel`. */
  async cancel(scheduleId: string, options: CancelOptions = {}): Promise<Types.Schedule> {
    checkName(scheduleId, "The schedule's id");
    checkByRules("cancel", REASONED, options);
    const { schedule } = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt
        .client(ScheduleService)
        .cancelSchedule({ scheduleId, llmReasoning: options.llmReasoning }, attempt.options),
    );
    return this.result(schedule);
  }

  private result(given: Schedule | undefined): Types.Schedule {
    const schedule = required(given);
    const { selector, paramsJson, where } = required(schedule.spec);
    const { repeat, timeZone, startAtMs, after, untilAtMs, count, untilWhere } = required(schedule.timetable);
    const { caller, state, runs, skipped, refused, lastError } = schedule;
    const fields = {
      schedule_id: schedule.scheduleId,
      caller,
      created_at: schedule.createdAtMs / 1000,
      selector,
      params: paramsJson ? this.read(paramsJson) : undefined,
      where,
      ...(repeat.case === "cron"
        ? { cron: repeat.value, time_zone: timeZone || "UTC" }
        : { every: seconds(repeat.value) }),
      start_at: seconds(startAtMs),
      after: after || undefined,
      until: seconds(untilAtMs),
      count,
      until_where: untilWhere,
      state,
      end_reason: schedule.endReason || undefined,
      ended_at: seconds(schedule.endedAtMs),
      next_at: seconds(schedule.nextAtMs) ?? null,
      ...{ runs, skipped, refused },
      last_error: lastError && { code: lastError.code, message: lastError.message },
      recent: schedule.recent.map(({ correlationId, dueAtMs, counts }) => ({
        correlation_id: correlationId,
        due_at: dueAtMs / 1000,
        counts: Object.fromEntries(counts.map((each) => [outcomeName(each.outcome), each.count])),
      })),
    };
    return Object.fromEntries(
      Object.entries(fields).filter(([, value]) => value !== undefined),
    ) as unknown as Types.Schedule;
  }
}
