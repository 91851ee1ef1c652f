import { expect, test } from "@jest/globals";
import { readPeriod } from "./period.ts";

const NOW_MS = new Date(2030, 2, 1, 15, 30).getTime();

test.each([
  ["2h", NOW_MS - 7_200_000],
  ["90", NOW_MS - 90_000],
  ["15m ago", NOW_MS - 900_000],
  ["now - 1d", NOW_MS - 86_400_000],
  ["Today", new Date(2030, 2, 1).getTime()],
  ["yesterday", new Date(2030, 1, 28).getTime()],
  ["2030-01-31", new Date(2030, 0, 31).getTime()],
  ["2030-01-31T09:00:00+02:00", Date.UTC(2030, 0, 31, 7)],
  ["1800000000.5", 1_800_000_000_500],
])("since %s", (since, sinceMs) => {
  expect(readPeriod({ since, until: "" }, NOW_MS)).toEqual({ sinceMs, untilMs: undefined });
});

test.each([
  [{ since: "2030-02-30", until: "" }, "is not a time"],
  [{ since: "", until: "last week" }, 'until is "last week"'],
  [{ since: "2030-01-31T09:00:00", until: "" }, "has no time zone"],
  [{ since: "1h", until: "2h" }, "must be before until"],
])("%j is refused", (period, message) => {
  expect(() => readPeriod(period, NOW_MS)).toThrow(message);
});
