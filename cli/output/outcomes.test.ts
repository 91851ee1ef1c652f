import { stripVTControlCharacters } from "node:util";
import { expect, test } from "@jest/globals";
import { describeCounts, describeOutcomes, exitCodeOfOperation } from "./outcomes.ts";

test.each([
  [{ succeeded: 2, declined: 1 }, 0, {}, 0],
  [{ succeeded: 2, late: 1 }, 0, {}, 3],
  [{ unknown: 2 }, 0, {}, 3],
  [{ succeeded: 2 }, 1, {}, 3],
  [{ succeeded: 2 }, 1, { ignoreOffline: true }, 0],
  [{ succeeded: 1, pending: 1 }, 0, {}, 3],
  [{ succeeded: 1, pending: 1 }, 0, { enough: true }, 0],
  [{ failed: 1, pending: 1 }, 0, { enough: true }, 3],
  [{ pending: 2 }, 0, {}, 4],
  [{ declined: 2 }, 0, {}, 4],
  [{ declined: 2 }, 1, {}, 3],
])("%j with %i offline and %j exits %i", (counts, offline, options, code) => {
  expect(
    exitCodeOfOperation({ correlation_id: "br-1", candidates: 0, offline, offline_devices: [], counts }, options),
  ).toBe(code);
});

test("a table shows a failure after any number of successes, and says what it left out", () => {
  const successes = Array.from({ length: 100 }, (_, at) => ({
    device_id: `d${at}`,
    function: "f",
    outcome: "succeeded" as const,
    result: at,
  }));
  const failure = {
    device_id: "bad",
    function: "f",
    outcome: "failed" as const,
    error: { code: "jam", message: "a\x1b[2J\nb\u202e" },
  };
  const lines = stripVTControlCharacters(describeOutcomes([failure, ...successes])).split("\n");
  expect(lines.slice(-5)).toEqual([
    "d39        f         succeeded  39",
    "… 60 more            succeeded  --json lists them all",
    "bad        f         failed     jam",
    "  │ a\\u001b[2J",
    "  │ b\\u202e",
  ]);
});

test("a summary counts failures before what was held back", () => {
  expect(describeCounts({ declined: 1, cancelled: 20, failed: 3, succeeded: 2 })).toBe(
    "2 succeeded, 3 failed, 20 cancelled, 1 declined",
  );
});
