import { expect, test } from "@jest/globals";
import { parseSince } from "./since.ts";

const NOW = Date.parse("2030-01-01T12:00:00Z");

test.each([
  ["90", new Date("2030-01-01T11:58:30Z")],
  ["2h", new Date("2030-01-01T10:00:00Z")],
  ["1893456000", new Date("2030-01-01T00:00:00Z")],
  ["2030-01-01T09:00:00+01:00", new Date("2030-01-01T08:00:00Z")],
  ["ev-4-1-1893456000", "ev-4-1-1893456000"],
])("--since %s", (text, start) => {
  expect(parseSince(text, NOW)).toEqual(start);
});

test("a mistyped time is not taken for a cursor", () => {
  expect(() => parseSince("5min", NOW)).toThrow("not a duration");
  expect(() => parseSince("2030-01-01", NOW)).toThrow("not a time");
});
