import { z } from "zod";
import { subscriptionHint } from "../../client/events/hint.ts";
import { FleetError } from "../../core/errors.ts";
import { readEventBatch } from "./event-batch.ts";
import { positiveCount, seconds, text, textOffsetField, whereFields } from "./fields.ts";
import { clip, DATA_TOKENS, textPiece, tokensOf } from "./size.ts";
import { answered, defineTool, refusal } from "./tool.ts";

const DEFAULT_WAIT_S = 30;

export const waitForEvent = defineTool({
  name: "wait_for_event",
  description:
    "Wait for events. Pass each answer's next_cursor to the next call and none is missed; " +
    "with no cursor it starts now. timeout 0 gets a cursor before you act.",
  effect: "reads",
  input: z.strictObject({
    selector: text.describe("e.g. device(cam-*).event(motion), event(device_offline)"),
    ...whereFields,
    where: whereFields.where.describe("CEL, e.g. payload.celsius > 30"),
    cursor: text.optional(),
    timeout: seconds.optional().describe("Seconds, default 30"),
    until: positiveCount.optional().describe("Events to wait for, default 1"),
    ...textOffsetField,
  }),
  refusal: "subscribe",
  async handle({ selector, cursor, timeout = DEFAULT_WAIT_S, until = 1, text_offset, ...condition }, run) {
    if (/^\s*correlation\s*:/.test(selector)) {
      throw new FleetError("invalid_subscribe_scope", "Read the replies of an operation with await_replies.");
    }
    const options = { ...condition, since: cursor, signal: run.signal };
    let tokens = 0;
    const { events, start, end, more, failure } = await readEventBatch(run.fleet, selector, options, {
      until,
      waitMs: Math.min(timeout * 1000, run.leftMs()),
      fits: (event) => (tokens += tokensOf(event) + 1) <= DATA_TOKENS,
      onEvent: (count) => run.progress(Math.min(count, until), until),
    });
    const [first] = events;
    if (first && text_offset !== undefined) return answered(textPiece(first.payload, text_offset));
    const hint = first || failure ? undefined : await subscriptionHint(run.fleet, selector);
    const answer = { next_cursor: end, timed_out: !more && events.length < until, more, events, ...(hint && { hint }) };
    if (first && tokensOf(first) > DATA_TOKENS) {
      const cut = `For the whole payload, repeat this call with cursor "${start}" and text_offset 0.`;
      return answered({ ...answer, events: [clip(first, DATA_TOKENS)], cut });
    }
    return failure
      ? { answer: { ...answer, ...refusal("subscribe", run.errorOf(failure)).answer }, isError: true }
      : answered(answer);
  },
});
