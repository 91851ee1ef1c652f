import { create } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { every, pause } from "../../../core/clock.ts";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { firstTick, nextTick } from "../../../core/timetable.ts";
import { encode } from "../../../core/wire.ts";
import { type ScheduleRecord, ScheduleRecordSchema } from "../../../proto/gen/fleetcall/store/v1/schedules_pb.ts";
import { ErrorSchema } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { OutcomeCountSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import { ScheduleRunSchema } from "../../../proto/gen/fleetcall/v1/schedules_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import type { Engine } from "../operations/engine.ts";
import { checkSpec, findMatches, planOperation, spendUnlessStop } from "../operations/plan.ts";
import { ended, type Page, type ScheduleBook, withSchedule } from "./book.ts";
import { timingOf } from "./timing.ts";
import { judge } from "./results.ts";

/** How soon a jump of the clock, a revoked token or the end of another schedule is noticed. */
const LOOK_MS = 500;
/** The other dispatchers look this much later than the leading one, and mostly find the work done. */
const LAG_MS = 80;
const TIDY_MS = 600_000;
const RECENT = 20;
const RAN_ITS_COURSE = ["until", "count", "until_where"];

/**
 * Every dispatcher works on every schedule, a step at a time. A step is a compare-and-set, and a tick's operation has an
 * idempotency key, so nothing happens twice and a dispatcher that dies leaves nothing to take over.
 */
export class Scheduler {
  private readonly attended = new Set<string>();

  constructor(
    private readonly platform: Platform,
    private readonly engine: Engine,
    private readonly finder: OperationFinder,
    private readonly book: ScheduleBook,
  ) {}

  start(): void {
    const { clock, store, stopping } = this.platform;
    this.book.changes.listen(({ value }) => value && void this.attend(value));
    every(
      clock,
      TIDY_MS,
      () => void this.book.forgetEnded(clock.now() - store.retention.keepOperations).catch(() => {}),
    );
    const load = async (): Promise<void> => {
      for (const backoff = new Backoff(clock); !stopping.aborted; await backoff.wait(stopping))
        if (await this.book.catchUp().then(() => true, this.putOff)) return;
    };
    void load();
  }

  private readonly putOff = (error: unknown): false => {
    this.platform.log.warn({ reason: messageOf(error) }, "a schedule was put off");
    return false;
  };

  private async attend({ key, tenant, schedule: { scheduleId } }: Page): Promise<void> {
    const { clock, stopping } = this.platform;
    if (this.attended.has(key)) return;
    this.attended.add(key);
    const unfinished = (): Page | undefined => {
      const page = this.book.find(tenant, scheduleId);
      // A tick that was claimed before the end still fires, and is counted.
      return stopping.aborted || (page?.schedule.state === "ended" && page.record.claimedAtMs === undefined)
        ? undefined
        : page;
    };
    const backoff = new Backoff(clock);
    for (let [page, inTurn] = [unfinished(), false]; page; page = unfinished()) {
      try {
        if (!inTurn) await this.wait(page);
        // A claim from before a change of the store's history must not fire.
        if (!this.book.isCurrent) await this.book.catchUp();
        const current = unfinished();
        const changed = current && (await this.step(current));
        if (changed) await this.book.replace(key, encode(ScheduleRecordSchema, changed), current.revision);
        inTurn = changed !== undefined;
        backoff.reset();
      } catch (error) {
        this.putOff(error);
        await backoff.wait(stopping);
      }
    }
    this.attended.delete(key);
  }

  private async wait({ tenant, record, schedule }: Page): Promise<void> {
    const { clock, leases, stopping, tokens } = this.platform;
    const [, nowMs] = timingOf(this.platform, schedule.timetable!);
    const dueInMs = record.claimedAtMs === undefined ? (schedule.nextAtMs ?? Infinity) - nowMs : 0;
    const waitMs = Math.max(0, Math.min(LOOK_MS, dueInMs)) + (leases.leads ? 0 : LAG_MS);
    const principal =
      record.running && leases.leads && (await tokens.resume({ tenant, name: schedule.caller }, record.tokenId));
    const reader = principal && (await this.finder.find(principal, schedule.recent[0]!.correlationId));
    if (!reader) return pause(clock, waitMs, stopping);
    await withTimeLimit(timeLimit(clock, waitMs, stopping), (signal) => reader.finish({ signal })).finally(() =>
      reader.close(),
    );
  }

  /** Gives the record after the next thing that is due, if anything is. */
  private async step(page: Page): Promise<ScheduleRecord | undefined> {
    const { clock, tokens } = this.platform;
    const { tenant, record, schedule } = page;
    const { nextAtMs: dueAtMs } = schedule;
    const principal = await tokens.resume({ tenant, name: schedule.caller }, record.tokenId);
    if (!principal)
      return ended({ ...record, claimedAtMs: undefined }, schedule.endReason || "token_ended", clock.now());
    if (schedule.state === "waiting") return this.begin(page);
    if (record.claimedAtMs !== undefined) return this.fire(page, principal, record.claimedAtMs);
    const settled = record.running && (await this.settle(page, principal));
    if (settled) return settled;

    const [timetable, nowMs] = timingOf(this.platform, schedule.timetable!);
    const isOver = dueAtMs === undefined || nowMs > (timetable.untilAtMs ?? Infinity) + LOOK_MS;
    if (isOver && record.running)
      return dueAtMs === undefined ? undefined : withSchedule(record, { nextAtMs: undefined });
    if (isOver) return ended(record, schedule.runs === timetable.count ? "count" : "until", clock.now());
    if (nowMs < dueAtMs) return undefined;
    const nextAtMs = nextTick(timetable, dueAtMs, nowMs);
    if (record.running) return withSchedule(record, { nextAtMs, skipped: schedule.skipped + 1 });
    return { ...withSchedule(record, { nextAtMs }), claimedAtMs: dueAtMs };
  }

  /** Cancelling one stage must not set off the next. */
  private async begin({ tenant, record, schedule: { timetable } }: Page): Promise<ScheduleRecord | undefined> {
    const nowMs = this.platform.clock.now();
    if (!this.book.find(tenant, timetable!.after)) await this.book.catchUp();
    const earlier = this.book.find(tenant, timetable!.after)?.schedule;
    if (earlier && earlier.state !== "ended") return undefined;
    if (!RAN_ITS_COURSE.includes(earlier?.endReason ?? "")) return ended(record, "after_cancelled", nowMs);
    return withSchedule(record, { state: "active", nextAtMs: firstTick(...timingOf(this.platform, timetable!)) });
  }

  private async fire({ record, schedule }: Page, principal: Principal, dueAtMs: number): Promise<ScheduleRecord> {
    const { platform } = this;
    const { scheduleId, spec, recent } = schedule;
    const fired = { ...record, claimedAtMs: undefined };
    try {
      const asked = { principal, signal: platform.stopping, traceparent: "" };
      const checked = checkSpec(
        platform,
        asked,
        { ...spec!, idempotencyKey: `${scheduleId} ${dueAtMs}` },
        "run_schedule",
      );
      const reader = await this.engine.start(checked, () => {
        spendUnlessStop(platform, checked);
        return planOperation(platform, checked, findMatches(platform, checked));
      });
      reader.close();
      const runs = schedule.runs + 1;
      const [timetable, nowMs] = timingOf(platform, schedule.timetable!);
      // A claim that outlasted an outage stands for the ticks of that outage.
      const isLast = schedule.nextAtMs === undefined || runs === timetable.count;
      const isBehind = !isLast && schedule.nextAtMs! < nowMs - LOOK_MS;
      const nextAtMs = isLast ? undefined : isBehind ? nextTick(timetable, dueAtMs, nowMs) : schedule.nextAtMs;
      const run = create(ScheduleRunSchema, { correlationId: reader.id, dueAtMs });
      return withSchedule(
        { ...fired, running: true },
        { runs, nextAtMs, lastError: undefined, recent: [run, ...recent].slice(0, RECENT) },
      );
    } catch (error) {
      if (!(error instanceof FleetError) || error.code === "connection_error") throw error;
      const lastError = create(ErrorSchema, { code: error.code, message: error.message });
      return withSchedule(fired, { refused: schedule.refused + 1, lastError });
    }
  }

  /** Takes note of the latest operation, if that is done. */
  private async settle({ record, schedule }: Page, principal: Principal): Promise<ScheduleRecord | undefined> {
    const { clock, settings, stopping } = this.platform;
    const [run, ...older] = schedule.recent;
    const reader = await this.finder.find(principal, run!.correlationId);
    if (!reader) return { ...record, running: false };
    try {
      await reader.seek("", stopping);
      if (reader.state.pending > 0) return undefined;
      const counts = reader.summary.counts!.map((count) => create(OutcomeCountSchema, count));
      const { untilWhere } = schedule.timetable!;
      const verdict =
        untilWhere === undefined ? undefined : await judge(untilWhere, reader, schedule.runs, settings.limits);
      const lastError =
        verdict?.error === undefined
          ? undefined
          : create(ErrorSchema, { code: "invalid_predicate", message: verdict.error });
      const settled = withSchedule(
        { ...record, running: false },
        { recent: [{ ...run!, counts }, ...older], lastError },
      );
      return verdict?.matched ? ended(settled, "until_where", clock.now()) : settled;
    } finally {
      reader.close();
    }
  }
}
