import type { Fleet, FleetEvent, SubscribeOptions } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";

export interface EventBatch {
  events: FleetEvent[];
  /** The cursor before the first event. */
  start: string;
  /** The cursor after the last event that is in the batch, or that was passed over because it did not match. */
  end: string;
  /** Whether it ended because it was full, or before it had read all that is stored. */
  more: boolean;
  /** What broke the reading off, after it had begun. */
  failure?: unknown;
}

interface BatchOptions {
  until: number;
  waitMs: number;
  /** Asked once for each event, with the number before it. The first is taken in any case. */
  fits: (event: FleetEvent, count: number) => boolean;
  onEvent?: (count: number) => void;
}

/** Reads until there are `until` events or the time is up, and then takes what else is stored and fits. */
export async function readEventBatch(
  fleet: Fleet,
  selector: string,
  options: SubscribeOptions,
  { until, waitMs, fits, onEvent }: BatchOptions,
): Promise<EventBatch> {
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
  const stream = fleet.subscribe(selector, { ...options, onCaughtUp });
  const stopTimer = systemClock.after(waitMs, () => {
    expired = true;
    endIfDone();
  });
  let start: string | undefined;
  try {
    await stream.ready;
    start = stream.cursor;
    for await (const event of stream) {
      caughtUp = false;
      const last = events.at(-1);
      if (!fits(event, events.length) && last) return { events, start, end: last.cursor, more: true };
      events.push(event);
      onEvent?.(events.length);
    }
    return { events, start, end: stream.cursor, more: !caughtUp };
  } catch (failure) {
    if (start === undefined) throw failure;
    return { events, start, end: stream.cursor, more: true, failure };
  } finally {
    stopTimer();
    stream.close();
  }
}
