import { expect, test } from "@jest/globals";
import { parseInstant } from "./instant.ts";
import { parseDuration } from "./duration.ts";

test.each([
  [1900000000.25, "2030-03-17T17:46:40.250Z"],
  [" 1900000000 ", "2030-03-17T17:46:40.000Z"],
  ["2030-01-31T09:00:00Z", "2030-01-31T09:00:00.000Z"],
  ["2030-01-31 09:00:00.123456+02:00", "2030-01-31T07:00:00.123Z"],
  ["2032-02-29t09:00:00z", "2032-02-29T09:00:00.000Z"],
])("the time %p is %s", (given, iso) => expect(parseInstant(given).toISOString()).toBe(iso));

test.each([
  [1900000000000, /milliseconds/],
  ["1900000000000", /milliseconds/],
  ["2030-01-31T09:00:00", /no time zone/],
  ...["", "tomorrow", "2030-01-31", "2030-02-30T09:00:00Z", "2030-01-31T09:00:00+99:00", -1, NaN].map((given) => [
    given,
    /is not a time/,
  ]),
])("the time %p is refused", (given, why) => expect(() => parseInstant(given)).toThrow(why));

test("a duration is seconds, or has a unit", () => {
  const texts = ["0", "1.005", ".5s", "500ms", "2m", "1h", "7d"];
  expect(texts.map(parseDuration)).toEqual([0, 1005, 500, 500, 120_000, 3_600_000, 604_800_000]);
});

test.each(["", "-1", "1e3", "5 minutes", "1m30s", "9".repeat(400)])("the duration %# is refused", (text) => {
  expect(() => parseDuration(text)).toThrow(/is not a duration/);
});
