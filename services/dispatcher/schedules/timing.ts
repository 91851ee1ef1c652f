// The ticks of a cron schedule are wall times. Those of an `every` schedule are steady times, so that a step of the wall
// clock does not stretch or shorten an interval.
import type { Schedule, Timetable } from "../../../proto/gen/fleetcall/v1/schedules_pb.ts";
import type { Platform } from "../../service.ts";

const skewFor = ({ steady }: Pick<Platform, "steady">, { repeat }: Timetable): number =>
  repeat.case === "cron" ? 0 : steady.skewMs;

/** A timetable and the present, both on the clock of its ticks. */
export function timingOf(platform: Pick<Platform, "steady" | "clock">, timetable: Timetable): [Timetable, number] {
  const skewMs = skewFor(platform, timetable);
  const { startAtMs, untilAtMs } = timetable;
  const shifted = {
    ...timetable,
    startAtMs: startAtMs && startAtMs + skewMs,
    untilAtMs: untilAtMs && untilAtMs + skewMs,
  };
  return [shifted, platform.clock.now() + skewMs];
}

export function onWallClock(platform: Pick<Platform, "steady">, schedule: Schedule): Schedule {
  const skewMs = skewFor(platform, schedule.timetable!);
  const recent = schedule.recent.map((run) => ({ ...run, dueAtMs: run.dueAtMs - skewMs }));
  return { ...schedule, nextAtMs: schedule.nextAtMs && schedule.nextAtMs - skewMs, recent };
}
