import { expect, test } from "@jest/globals";
import { systemClock } from "../../core/clock.ts";
import { decode } from "../../core/wire.ts";
import { AuditBatchSchema } from "../../proto/gen/fleetcall/store/v1/access_pb.ts";
import { Audit } from "./audit.ts";

test("what does not fit in the buffer while storage is away is counted in a record of its own", async () => {
  const stored = [];
  const log = {
    appendOnce: (_, bytes) => async () => ({
      state: "stored",
      sequence: stored.push(...decode(AuditBatchSchema, bytes).records),
    }),
  };
  const clock = { ...systemClock, after: (ms, task) => (ms > 1000 ? () => {} : systemClock.after(0, task)) };
  const audit = new Audit(log, { subscribe: () => () => {} }, {}, clock);
  const llmReasoning = "x".repeat(4000);
  for (let n = 0; n < 10_000; n++)
    audit.record({ tenant: "t", name: "a", role: "agent" }, { action: "invoke", llmReasoning });
  await audit.flushed(new AbortController().signal);
  await audit.flushed(new AbortController().signal);
  const gap = stored.pop();
  expect(gap).toMatchObject({ action: "gap", missedBefore: 10_000 - stored.length });
  expect(gap.missedBefore).toBeGreaterThan(0);
});
