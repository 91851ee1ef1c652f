import { create } from "@bufbuild/protobuf";
import { describe, expect, test } from "@jest/globals";
import fc from "fast-check";
import { OperationEntrySchema, StartedSchema } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { outcomeName } from "../outcomes.ts";
import { OperationState } from "./state.ts";

const ALL = [0, 1, 2, 3];

function start(options = {}) {
  const base = { nonce: "first", deviceIds: ["a", "b", "c", "d"], functions: ["go"], createdAtMs: 0, timeoutMs: 100 };
  const state = new OperationState(create(StartedSchema, { ...base, ...options }));
  const apply = (kind, value, writtenAtMs = 1) =>
    state.apply(create(OperationEntrySchema, { writtenAtMs, entry: { case: kind, value } }), 1);
  return {
    state,
    apply,
    counts: () => Object.fromEntries([...state.counts].map(([outcome, count]) => [outcomeName(outcome), count])),
    answer: (deviceId, outcome, handover = 0, atMs = 1) =>
      apply("outcomes", { function: "go", outcomes: [{ deviceId, outcome, handover }] }, atMs),
    ask: (targets, atMs = 1) => apply("handover", { nonce: "driver", targets }, atMs)?.targets ?? [],
    expire: (atMs) => apply("expired", {}, atMs),
  };
}

describe("a plain operation", () => {
  test("silence is unknown only at the deadline, and a later answer replaces it as a new row", () => {
    const { state, counts, answer, expire } = start({ fireAtMs: 50 });
    answer("a", Outcome.SUCCEEDED);
    expire(149);
    expect(counts()).toEqual({ succeeded: 1, pending: 3 });
    expire(150);
    answer("b", Outcome.FAILED);
    expect(counts()).toEqual({ succeeded: 1, failed: 1, unknown: 2 });
    expect(state.rows.map((_, row) => state.isLatest(row))).toEqual([true, false, true, true, true]);
  });

  test("an answer is final, and one from a stranger counts for nothing", () => {
    const { counts, answer } = start();
    answer("a", Outcome.SUCCEEDED);
    answer("a", Outcome.LATE);
    answer("z", Outcome.SUCCEEDED);
    expect(counts()).toEqual({ succeeded: 1, pending: 3 });
  });

  test("cancelling says nothing of calls that devices already have", () => {
    const { counts, apply } = start();
    apply("cancelled", {});
    expect(counts()).toEqual({ pending: 4 });
  });

  test("only the start that was abandoned is marked unsent", () => {
    const { counts, apply } = start();
    apply("abandoned", "second");
    expect(counts()).toEqual({ pending: 4 });
    apply("abandoned", "first");
    expect(counts()).toEqual({ unreachable: 4 });
  });
});

describe("a rollout", () => {
  test("grants no more than its cap, and no target twice", () => {
    const { ask, answer } = start({ maxConcurrency: 2 });
    expect([ask(ALL), ask(ALL)]).toEqual([[0, 1], []]);
    answer("a", Outcome.FAILED);
    expect(ask(ALL)).toEqual([2]);
  });

  test("with max_failures, tries one target until one has really run", () => {
    const { ask, answer } = start({ maxConcurrency: 3, maxFailures: 1 });
    expect(ask(ALL)).toEqual([0]);
    answer("a", Outcome.DECLINED);
    expect(ask(ALL)).toEqual([1]);
    answer("b", Outcome.SUCCEEDED);
    expect(ask(ALL)).toEqual([2, 3]);
  });

  test("halts on silence, and stays halted when the answer comes", () => {
    const { state, ask, expire, answer, counts } = start({ maxFailures: 0 });
    ask(ALL, 500);
    expire(599);
    expect(counts()).toEqual({ pending: 4 });
    expire(600);
    answer("a", Outcome.SUCCEEDED);
    expect([counts(), state.halted]).toEqual([{ succeeded: 1, cancelled: 3 }, true]);
  });
});

describe("a queue", () => {
  test("hands over nothing once its time is up", () => {
    const { ask, expire, counts } = start({ queueUntilMs: 1000, queued: [2, 3] });
    expect([ask([0, 1, 2], 999), ask([3], 1000)]).toEqual([[0, 1, 2], []]);
    expire(1000);
    expect(counts()).toEqual({ pending: 3, unreachable: 1 });
  });

  test("takes back a call that was not sent, but not on old news", () => {
    const { ask, answer } = start({ queueUntilMs: 1000 });
    ask([0]);
    answer("a", Outcome.UNREACHABLE, 1);
    expect(ask([0])).toEqual([0]);
    answer("a", Outcome.UNREACHABLE, 1);
    expect(ask([0])).toEqual([]);
  });
});

test("whatever the log holds, the counts add up and a target that was sent is never called cancelled", () => {
  const options = fc.record(
    { maxConcurrency: fc.integer({ min: 1, max: 3 }), maxFailures: fc.nat(2), queueUntilMs: fc.nat(400) },
    { requiredKeys: [] },
  );
  const steps = fc.array(fc.tuple(fc.constantFrom("ask", "expire", "cancel", "succeed", "fail"), fc.nat(3)), {
    size: "medium",
  });
  fc.assert(
    fc.property(options, steps, (chosen, taken) => {
      const { state, apply, ask, expire, answer } = start(chosen);
      const sent = [...(state.oldestWave?.targets ?? [])];
      for (const [turn, [step, target]] of taken.entries()) {
        if (step === "ask") sent.push(...ask(ALL.slice(target), turn * 30));
        else if (step === "expire") expire(turn * 30);
        else if (step === "cancel") apply("cancelled", {});
        else answer("abcd"[target], step === "fail" ? Outcome.FAILED : Outcome.SUCCEEDED);
        expect([...state.counts.values()].reduce((sum, count) => sum + count)).toBe(4);
        expect(state.pending - state.waiting.size).toBeLessThanOrEqual(chosen.maxConcurrency ?? 4);
      }
      expect(new Set(sent).size).toBe(sent.length);
      for (const { target, outcome } of state.rows) expect(sent.includes(target)).toBe(outcome !== Outcome.CANCELLED);
    }),
    { seed: 3, numRuns: 300 },
  );
});
