import { createHash, randomBytes } from "node:crypto";
import { create, equals } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { STORE_FORMAT } from "../../../core/format.ts";
import { checkLimit } from "../../../core/limits.ts";
import { compilePredicate } from "../../../core/predicate/predicate.ts";
import { checkTimetable, firstTick } from "../../../core/timetable.ts";
import { encode } from "../../../core/wire.ts";
import { ScheduleRecordSchema } from "../../../proto/gen/fleetcall/store/v1/schedules_pb.ts";
import { OperationSpecSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import {
  type Schedule,
  ScheduleSchema,
  ScheduleService,
  TimetableSchema,
} from "../../../proto/gen/fleetcall/v1/schedules_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { pageAfter, timeKey } from "../../pages.ts";
import { type Route, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import { type CheckedSpec, checkSpec, findMatches, fingerprintOf, isSameCall } from "../operations/plan.ts";
import { onWallClock, timingOf } from "./timing.ts";
import { ended, type Page, type ScheduleBook } from "./book.ts";

const { method } = ScheduleService;
/** A record grows by its recent runs and its last error. */
const GROWTH_BYTES = 8192;
const MOST_LISTED = 1000;

function idFor({ principal, spec }: CheckedSpec): string {
  const seed = spec.idempotencyKey === "" ? randomBytes(16) : JSON.stringify([principal.id, spec.idempotencyKey]);
  return `sc-${createHash("sha256").update(seed).digest("hex").slice(0, 16)}`;
}

function shownTo(platform: Platform, principal: Principal, { record, schedule: stored }: Page): Schedule {
  const schedule = onWallClock(platform, stored);
  if (principal.mayReadParams(record)) return schedule;
  return { ...schedule, spec: create(OperationSpecSchema, { selector: schedule.spec!.selector }) };
}

function warningFor(platform: Platform, { principal, selector }: CheckedSpec): string {
  try {
    findMatches(platform, { principal, selector });
    return "";
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    return `Nothing matches ${quote(selector.text)} at present. ${error.details.hint ?? ""}`.trim();
  }
}

export function scheduleRoutes(platform: Platform, book: ScheduleBook): Route[] {
  const { clock, audit, settings } = platform;
  const readable = (principal: Principal, page: Page | undefined): page is Page =>
    page?.tenant === principal.tenant && principal.mayRead(page.record);
  const find = async (principal: Principal, id: string): Promise<Page> => {
    await book.catchUp();
    const page = book.find(principal.tenant, id);
    if (readable(principal, page)) return page;
    throw new FleetError("not_found", `There is no schedule ${quote(id)}. "fleetcall schedule list" shows them.`);
  };

  return [
    unary(method.createSchedule, async (request, asked) => {
      const { principal } = asked;
      if (!request.spec) throw new FleetError("invalid_argument", 'The request needs a "spec" with a selector.');
      if (request.spec.dryRun || request.spec.fire.case === "fireAtMs")
        throw new FleetError(
          "invalid_argument",
          "A schedule takes neither dry_run nor fire_at. For one beat, use fire_in.",
        );
      if (request.spec.among ?? request.spec.retry)
        throw new FleetError("invalid_argument", "A schedule takes neither among nor retry, since operations expire.");
      const checked = checkSpec(platform, asked, request.spec, "create_schedule");
      const timetable = checkTimetable(request.timetable, clock.now());
      if (timetable.untilWhere !== undefined) compilePredicate(timetable.untilWhere, settings.limits);
      await (timetable.after === "" ? book.catchUp() : find(principal, timetable.after));
      const scheduleId = idFor(checked);
      const spec = { ...checked.spec, paramsJson: checked.paramsJson, llmReasoning: checked.facts.llmReasoning ?? "" };
      let isNew = false;
      const page = await book.change(principal.tenant, scheduleId, (earlier) => {
        if (!(isNew = !earlier)) return undefined;
        const going = book
          .values()
          .filter(({ tenant, schedule }) => tenant === principal.tenant && schedule.state !== "ended");
        checkLimit(settings.limits, "schedules", going.length + 1);
        const createdAtMs = clock.now();
        const start = timetable.after
          ? { state: "waiting" }
          : { state: "active", nextAtMs: firstTick(...timingOf(platform, timetable)) };
        const schedule = { scheduleId, caller: principal.name, createdAtMs, spec, timetable, ...start };
        const record = create(ScheduleRecordSchema, { format: STORE_FORMAT, tokenId: principal.id, schedule });
        platform.bus.limit.checkRecord("This schedule", encode(ScheduleRecordSchema, record).length, GROWTH_BYTES);
        return record;
      });
      const { schedule } = page!;
      if (isNew) audit.record(principal, { ...checked.facts, subject: scheduleId });
      else if (
        !isSameCall(checked, { ...schedule.spec!, fingerprint: fingerprintOf(schedule.spec!) }) ||
        !equals(TimetableSchema, schedule.timetable!, timetable)
      )
        throw new FleetError("conflict", `This idempotency key already made ${scheduleId}, with other arguments.`);
      return { schedule: onWallClock(platform, schedule), warning: warningFor(platform, checked) };
    }),

    unary(method.listSchedules, async ({ includeEnded, pageToken }, { principal }) => {
      await book.catchUp();
      const schedules = book
        .values()
        .filter((page) => readable(principal, page) && (includeEnded || page.schedule.state !== "ended"))
        .map((page) => shownTo(platform, principal, page))
        .sort((one, other) => other.createdAtMs - one.createdAtMs)
        .slice(0, MOST_LISTED);
      const { rows, nextPageToken } = pageAfter(pageToken, schedules, {
        keyOf: ({ scheduleId, createdAtMs }) => timeKey(createdAtMs, true) + scheduleId,
        schema: ScheduleSchema,
        rowOf: (each) => ({ ...each, spec: { ...each.spec!, paramsJson: "", bindingsJson: "" } }),
      });
      return { schedules: rows, nextPageToken };
    }),

    unary(method.getSchedule, async ({ scheduleId }, { principal }) => ({
      schedule: shownTo(platform, principal, await find(principal, scheduleId)),
    })),

    unary(method.cancelSchedule, async ({ scheduleId, llmReasoning }, { principal }) => {
      const { record, schedule } = await find(principal, scheduleId);
      if (record.tokenId !== principal.id && !principal.may("cancel_any"))
        throw principal.denial("cancel the schedules of others");
      const page = await book.change(principal.tenant, scheduleId, (latest) =>
        latest && latest.schedule.state !== "ended" ? ended(latest.record, "cancelled", clock.now()) : undefined,
      );
      audit.record(principal, {
        action: "cancel_schedule",
        subject: scheduleId,
        selector: schedule.spec!.selector,
        llmReasoning,
      });
      return { schedule: page && onWallClock(platform, page.schedule) };
    }),
  ];
}
