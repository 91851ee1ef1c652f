// What a subscription reads from: events, the replies of one operation, or operations as they start.
import { systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { isReply } from "../../core/outcomes.ts";
import { type Event, EventService } from "../../proto/gen/fleetcall/v1/events_pb.ts";
import { RepliesService } from "../../proto/gen/fleetcall/v1/replies_pb.ts";
import { checkName } from "../arguments/checks.ts";
import { required } from "../discovery/discovery.ts";
import type { SubscribeOptions } from "../options.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import { operationSummary, reply } from "../calls/reports.ts";
import { whereFields } from "../calls/requests.ts";
import type { FleetEvent, OperationSummary, Reply } from "../results.ts";
import type { Source } from "./subscription.ts";

function fleetEvent(event: Event, read: PayloadReader): FleetEvent {
  return {
    device_id: event.deviceId,
    event: event.name,
    payload: read(event.payloadJson),
    ts: event.emittedAtMs / 1000,
    cursor: event.cursor,
    ...(event.missedBefore > 0 && { missed_before: event.missedBefore }),
  };
}

type TimedStart = { since?: { case: "sinceAtMs"; value: number }; sinceAgoMs?: number };

/** Gives the fields of a request that starts at a time. An attempt that is made later still starts at the same one. */
export function startByTime({ since, sinceAgoMs }: Pick<SubscribeOptions, "since" | "sinceAgoMs">): () => TimedStart {
  if (sinceAgoMs === undefined)
    return () => (typeof since === "object" ? { since: { case: "sinceAtMs", value: +since } } : {});
  if (typeof since === "object") throw new FleetError("invalid_argument", "Give since or sinceAgoMs, not both.");
  const [value, askedAtMs] = [systemClock.now() - sinceAgoMs, systemClock.monotonic()];
  return () => ({ since: { case: "sinceAtMs", value }, sinceAgoMs: sinceAgoMs + systemClock.monotonic() - askedAtMs });
}

export function eventSource(selector: string, options: SubscribeOptions, read: PayloadReader): Source<FleetEvent> {
  const request = { selector, ...whereFields(options) };
  const start = startByTime(options);
  return {
    cursorOf: (event) => event.cursor,
    async *open(attempt, cursor) {
      const from = cursor ? { since: { case: "cursor" as const, value: cursor } } : start();
      for await (const response of attempt.client(EventService).subscribe({ ...request, ...from }, attempt.options)) {
        const items = response.events.map((event) => fleetEvent(event, read));
        yield { items, cursor: response.cursor, caughtUp: response.caughtUp, last: false };
      }
    },
  };
}

export function replySource(given: string, options: SubscribeOptions, read: PayloadReader): Source<Reply> {
  let correlationId = given;
  checkName(correlationId, "The id after correlation:");
  if ((options.where ?? options.bindings ?? options.sinceAgoMs) !== undefined || typeof options.since === "object") {
    const message = "A subscription to replies takes no where or bindings, and only a cursor for since.";
    throw new FleetError("invalid_argument", message);
  }
  return {
    cursorOf: () => undefined,
    async *open(attempt, cursor) {
      const stream = attempt.client(RepliesService).watchReplies({ correlationId, cursor }, attempt.options);
      for await (const { report } of stream) {
        const { operation, outcomes, nextCursor, more } = required(report);
        // `last` may come to mean another operation.
        correlationId = required(operation).correlationId;
        const items = outcomes.filter((row) => isReply(row.outcome)).map((row) => reply(correlationId, row, read));
        yield { items, cursor: nextCursor, caughtUp: !more, last: !more && required(operation).done };
      }
    },
  };
}

export const operationSource: Source<OperationSummary & { cursor: string }> = {
  cursorOf: ({ cursor }) => cursor,
  async *open(attempt, since) {
    const stream = attempt.client(RepliesService).watchOperations({ cursor: since }, attempt.options);
    for await (const { operation, cursor } of stream) {
      yield {
        items: operation ? [{ ...operationSummary(operation), cursor }] : [],
        cursor,
        caughtUp: !operation,
        last: false,
      };
    }
  },
};
