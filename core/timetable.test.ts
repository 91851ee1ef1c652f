import { create } from "@bufbuild/protobuf";
import { expect, test } from "@jest/globals";
import { TimetableSchema } from "../proto/gen/fleetcall/v1/schedules_pb.ts";
import { checkTimetable, firstTick, nextTick } from "./timetable.ts";

const cron = (value: string, timeZone = "Europe/Berlin") =>
  create(TimetableSchema, { repeat: { case: "cron", value }, timeZone });
const every = (value: number, more = {}) => create(TimetableSchema, { repeat: { case: "everyMs", value }, ...more });

function ticks(timetable, from: string, count: number): string[] {
  const all = [firstTick(timetable, Date.parse(from))];
  while (all.length < count) all.push(nextTick(timetable, all.at(-1), all.at(-1) + 5));
  return all.map((atMs) => new Date(atMs).toJSON().slice(5, 16));
}

test("a time that the clocks skip fires as they jump, and one that they repeat fires once", () => {
  expect(ticks(cron("30 2 * * *"), "2027-03-26T12:00Z", 3)).toEqual(["03-27T01:30", "03-28T01:00", "03-29T00:30"]);
  expect(ticks(cron("30 2 * * *"), "2026-10-23T12:00Z", 3)).toEqual(["10-24T00:30", "10-25T00:30", "10-26T01:30"]);
  expect(ticks(cron("0 * * * *"), "2026-10-24T23:30Z", 3)).toEqual(["10-25T00:00", "10-25T01:00", "10-25T02:00"]);
});

test("an interval keeps its beat over an outage, and stops at its end", () => {
  expect(firstTick(every(1000), 500)).toBe(1500);
  expect([5000, 200].map((startAtMs) => firstTick(every(1000, { startAtMs }), 2500))).toEqual([5000, 3200]);
  expect(nextTick(every(1000), 1500, 9700)).toBe(10_500);
  expect([2500, 2499].map((untilAtMs) => nextTick(every(1000, { untilAtMs }), 1500, 1500))).toEqual([2500, undefined]);
});

test.each([
  [every(1), "at least 100ms"],
  [every(Number.NaN), "at least 100ms"],
  [every(1000, { timeZone: "UTC" }), "goes with cron"],
  [every(1000, { untilAtMs: 5 }), "never tick"],
  [cron("0 0 30 2 *"), "never tick"],
  [cron("61 * * * *"), "not a cron pattern"],
  [cron("2030-01-01T00:00:00"), "not a cron pattern"],
  [cron("* * * * *", "Mars/Olympus"), "not a time zone"],
])("a bad timetable is refused (%#)", (timetable, reason) => {
  expect(() => checkTimetable(timetable, 1e12)).toThrow(reason);
});
