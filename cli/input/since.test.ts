import { expect, test } from "@jest/globals";
import { parseSince } from "./since.ts";

test.each([
  ["90", { sinceAgoMs: 90_000 }],
  ["2h", { sinceAgoMs: 7_200_000 }],
  ["1893456000", { since: new Date("2030-01-01T00:00:00Z") }],
  ["2030-01-01T09:00:00+01:00", { since: new Date("2030-01-01T08:00:00Z") }],
  ["ev-4-1-1893456000", { since: "ev-4-1-1893456000" }],
])("--since %s", (text, start) => {
  expect(parseSince(text)).toEqual(start);
});

test("a mistyped time is not taken for a cursor", () => {
  expect(() => parseSince("5min")).toThrow("not a duration");
  expect(() => parseSince("2030-01-01")).toThrow("not a time");
});
