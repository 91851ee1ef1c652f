import { expect, test } from "@jest/globals";
import { type Call, type History, violationsIn } from "./history.ts";

const ending = (outcome: string, content = "1") => ({ device_id: "a", outcome, content });
const final = { done: true, candidates: 1, counts: { succeeded: 1 }, endings: [ending("succeeded")] };

function check(changes: Partial<Call>, others: Partial<History> = {}) {
  const call = { number: 1, kind: "broadcast", correlationId: "br-1", seen: [ending("succeeded")], final, ...changes };
  return violationsIn({ calls: [call], executions: [[1, "a"]], ticks: [], ...others }).join();
}

const ticks = (...numbers: number[]) => ({ ticks: numbers.map((number) => ({ source: "a", number })) });

test("a sound history passes, also where an answer replaced unknown", () => {
  expect(check({}, ticks(3, 4))).toBe("");
  expect(check({ seen: [ending("unknown")] })).toBe("");
});

test.each<[string, Partial<Call>, Partial<History>?]>([
  [
    "ran twice",
    {},
    {
      executions: [
        [1, "a"],
        [1, "a"],
      ],
    },
  ],
  ["never ran", {}, { executions: [] }],
  [
    "not among its targets",
    {},
    {
      executions: [
        [1, "a"],
        [1, "b"],
      ],
    },
  ],
  ["said to be unreachable", { correlationId: undefined, seen: [ending("unreachable")] }],
  ["nothing was said to be sent", { unsent: true }],
  ["is lost", { final: undefined }],
  ["changed on a", { seen: [ending("succeeded", "2")] }],
  ["never ended", { final: { ...final, done: false } }],
  ["do not add up", { final: { ...final, counts: { succeeded: 2 } } }],
  ["event 3 of a came after 1", {}, ticks(1, 3)],
  ["event 1 of a came after 1", {}, ticks(1, 1)],
])("the checker finds: %s", (words, changes, others = {}) => expect(check(changes, others)).toContain(words));
