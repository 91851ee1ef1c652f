import { z } from "zod";
import type { FleetEvent, SubscribeOptions } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { positiveCount, seconds, text, textOffsetField, whereFields } from "./fields.ts";
import { clip, DATA_TOKENS, textPiece, tokensOf } from "./size.ts";
import { answered, defineTool, refusal, type Run } from "./tool.ts";

const DEFAULT_WAIT_S = 30;

interface Batch {
  events: FleetEvent[];
  /** The cursor before the first event. */
  start: string;
  /** The cursor after the last event that is in the batch, or that was passed over because it did not match. */
  end: string;
  /** Whether it ended because it was full, or before it had read all that is stored. */
  more: boolean;
  failure?: FleetError;
}

/** Reads until there are `until` events or the time is up, and then takes what else is stored and fits. */
async function readBatch(
  run: Run,
  selector: string,
  options: SubscribeOptions,
  { until, waitMs }: { until: number; waitMs: number },
): Promise<Batch> {
  const events: FleetEvent[] = [];
  let caughtUp = false;
  let expired = false;
  const endIfDone = (): void => {
    if (caughtUp && (expired || events.length >= until)) stream.close();
  };
  const onCaughtUp = (): void => {
    caughtUp = true;
    endIfDone();
  };
  const stream = run.fleet.subscribe(selector, { ...options, signal: run.signal, onCaughtUp });
  const stopTimer = systemClock.after(waitMs, () => {
    expired = true;
    endIfDone();
  });
  let start: string | undefined;
  try {
    await stream.ready;
    start = stream.cursor;
    let tokens = 0;
    for await (const event of stream) {
      caughtUp = false;
      tokens += tokensOf(event) + 1;
      const last = events.at(-1);
      if (last && tokens > DATA_TOKENS) return { events, start, end: last.cursor, more: true };
      run.progress(Math.min(events.push(event), until), until);
    }
    return { events, start, end: stream.cursor, more: !caughtUp };
  } catch (thrown) {
    if (start === undefined) throw thrown;
    return { events, start, end: stream.cursor, more: true, failure: run.errorOf(thrown) };
  } finally {
    stopTimer();
    stream.close();
  }
}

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
    const wait = { until, waitMs: Math.min(timeout * 1000, run.leftMs()) };
    const { events, start, end, more, failure } = await readBatch(run, selector, { ...condition, since: cursor }, wait);
    const [first] = events;
    if (first && text_offset !== undefined) return answered(textPiece(first.payload, text_offset));
    const answer = { next_cursor: end, timed_out: !more && events.length < until, more, events };
    if (first && tokensOf(first) > DATA_TOKENS) {
      const cut = `For the whole payload, repeat this call with cursor "${start}" and text_offset 0.`;
      return answered({ ...answer, events: [clip(first, DATA_TOKENS)], cut });
    }
    return failure
      ? { answer: { ...answer, ...refusal("subscribe", failure).answer }, isError: true }
      : answered(answer);
  },
});
