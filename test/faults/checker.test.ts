import { readFileSync } from "node:fs";
import { expect, test } from "@jest/globals";
import { violationsIn } from "./checker.ts";
import type { Call, Execution, History, Item, Loss } from "./history.ts";

const ending = (outcome: string, content = "1") => ({ device_id: "a", outcome, content });
const finalOf = (outcome: string) => ({
  done: true,
  candidates: 1,
  counts: { [outcome]: 1 },
  endings: [ending(outcome)],
});
const final = finalOf("succeeded");
const times = { startedAt: 10, storedAt: 20, endedAt: 30, readAt: 100 };

function check(changes: Partial<Call>, others: Partial<History> = {}) {
  const told = { correlationId: "br-1", seen: [ending("succeeded")], final };
  const call = { number: 1, kind: "broadcast", ...told, ...times, ...changes };
  return violationsIn({ calls: [call], executions: [[1, "a"]], ...others }).join();
}

/** Each is a device's id, and for a schedule its tick. */
const ran = (...runs: string[]) => ({ executions: runs.map((run) => [1, ...run.split(" ")] as Execution) });
/** Among the numbers of events, 0 is an error that tells of a gap. */
const heard = (...numbers: number[]) => ({
  heard: numbers.map((number) => (number ? { source: "a", number } : { error: "gap", at: 50 })),
});
const item = (said: Item["said"], found: number, kind = "key") => ({
  items: [{ kind, name: "k", said, found, ...times }],
});
const lost = (from: number, to: number) => ({ losses: [{ items: ["key"], from, to, gaps: [to, to + 20] } as Loss] });
const schedule = { mostTicks: 2, correlationId: undefined, seen: [], final: undefined };

type Row = [string, Partial<Call>, Partial<History>?];

test.each<Row>([
  ["a sound history", {}, heard(3, 4)],
  ["an answer that replaced unknown", { seen: [ending("unknown")] }],
  ["the ticks of a schedule", schedule, ran("a br-1", "a br-2")],
  ["a write that was unsure", {}, item("unsure", 1)],
  ["a call stored after the copy, and lost", { final: undefined }, lost(15, 40)],
  ["an answer given after the copy, and now unknown", { final: finalOf("unknown") }, lost(25, 40)],
  ["a key set after the copy, and lost", {}, { ...item("made", 0), ...lost(25, 40) }],
  ["a gap in events that was reported", {}, { ...heard(1, 0, 7, 8), ...lost(0, 40) }],
])("the checker passes %s", (_name, changes, others = {}) => expect(check(changes, others)).toBe(""));

test.each<Row>([
  ["ran twice", {}, ran("a", "a")],
  ["never ran", {}, ran()],
  ["not among its targets", {}, ran("a", "b")],
  ["said to be unreachable", { correlationId: undefined, seen: [ending("unreachable")] }],
  ["nothing was said to be sent", { unsent: true }],
  ["is lost", { final: undefined }],
  ["changed on a", { seen: [ending("succeeded", "2")] }],
  ["never ended", { final: { ...final, done: false } }],
  ["do not add up", { final: { ...final, counts: { succeeded: 2 } } }],
  ["event 3 of a came after 1", {}, heard(1, 3)],
  ["event 1 of a came after 1", {}, heard(1, 1)],
  ["though nothing was lost", {}, heard(1, 0, 7)],
  ["ran twice on a in its tick br-1", schedule, ran("a br-1", "a br-1")],
  ["had 3 ticks, not 2", schedule, ran("a br-1", "a br-2", "a br-3")],
  ["key k is there 2 times", {}, item("unsure", 2)],
  ["said not to be made", {}, item("not made", 1)],
  ["key k is lost", {}, item("made", 0)],
])("the checker finds: %s", (words, changes, others = {}) => expect(check(changes, others)).toContain(words));

test.each<Row>([
  ["a call that was stored before the copy", { final: undefined }, lost(25, 40)],
  ["an answer that was given before the copy", { final: finalOf("unknown") }, lost(35, 40)],
  ["a call that began after it", { final: undefined }, lost(0, 5)],
  ["a call that was missed before it", { final: undefined }, lost(0, 200)],
  ["a second run", {}, { ...ran("a", "a"), ...lost(0, 40) }],
  ['a false "did not run"', { seen: [], final: finalOf("cancelled") }, lost(0, 40)],
  ["another answer", { seen: [ending("succeeded", "2")] }, lost(0, 40)],
  ["a gap in events with no error", {}, { ...heard(1, 3), ...lost(0, 40) }],
  ["a token", {}, { ...item("made", 0, "token"), ...lost(0, 40) }],
])("a loss does not excuse %s", (_name, changes, others) => expect(check(changes, others)).not.toBe(""));

// Recorded from commit 46cf4df by links.test.ts: "a link is cut after the start of a rollout that is left behind".
test("the checker finds the rollout that a released dispatcher ran twice", () => {
  const history = JSON.parse(readFileSync(new URL("rollout-ran-twice.json", import.meta.url), "utf8"));
  const everywhere = history.calls[0].seen.map(({ device_id }) => `rollout by invoke_many 1 ran twice on ${device_id}`);
  expect(everywhere).toHaveLength(3);
  expect(violationsIn(history).sort()).toEqual(everywhere);
});

test("a call that starts on a device between its confirmation of a stop and the release is found", () => {
  const stops = [{ guardId: "stop-1", confirmedBy: { a: 7 }, from: 1, to: 3 }];
  const executions: Execution[] = [
    [1, "a", undefined, 7],
    [2, "b", undefined, 7],
    [3, "a", undefined, 7],
    [4, "a", undefined, 7],
  ];
  expect(violationsIn({ calls: [], executions, stops })).toEqual(["call 3 started on a under the stop stop-1"]);
});
