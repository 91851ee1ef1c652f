import type { MessageInitShape } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { parseExactJson } from "../../../core/json.ts";
import { parseSelector } from "../../../core/selector/parse.ts";
import type { StoredEvent } from "../../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type {
  EventSchema,
  SubscribeRequest,
  SubscribeResponseSchema,
} from "../../../proto/gen/fleetcall/v1/events_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import { slowSubscribers } from "../../monitor/metrics.ts";
import { readCondition, readSince } from "../../requests.ts";
import type { Asked } from "../../server/api.ts";
import { KEEP_ALIVE_MS } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { type Place, placeIn, skippedIn } from "../../store/cursor.ts";
import { TAIL_BYTES } from "../../store/cursor-log.ts";
import { eventMatcher, type EventSubject } from "../../events/filter.ts";
import { eventsIn, Repeats } from "../../events/repeats.ts";

type Response = MessageInitShape<typeof SubscribeResponseSchema>;

const RESPONSE_CHARS = 256 * 1024;

function startOf(
  { store: { events: log }, clock }: Platform,
  subject: string,
  request: SubscribeRequest,
): Promise<Place> {
  const { since } = request;
  if (since.case === undefined) return log.end(subject);
  return since.case === "cursor"
    ? log.placeOf(subject, since.value)
    : log.placeAtTime(subject, readSince(since.value, request, clock));
}

/** An event on which `where` cannot be evaluated does not pass. */
function matcherFor(
  platform: Platform,
  principal: Asked["principal"],
  request: SubscribeRequest,
): ReturnType<typeof eventMatcher> {
  const { limits } = platform.settings;
  const selector = parseSelector(request.selector, limits);
  if (selector.member?.axis !== "event") {
    const message = `${quote(request.selector)} names no event. Write a selector such as device(*).event(NAME).`;
    throw new FleetError("invalid_subscribe_scope", message);
  }
  const condition = readCondition(request, limits);
  const passes = ({ payloadJson }: StoredEvent, { id, labels }: EventSubject): boolean => {
    const device = platform.fleet.copy.get(principal.tenant, id);
    // It may have left the grant since, and `where` must not tell of its status there.
    const { identity = {}, status = {} } = device && principal.grants.sees(device) ? device : {};
    return condition!.test({ id, labels, identity, status }, parseExactJson(payloadJson)).matched;
  };
  return eventMatcher(platform, principal, selector, { passes: condition && passes });
}

/** Streams the stored events that a subscriber wants. */
export async function* subscribe(
  platform: Platform,
  request: SubscribeRequest,
  { principal, signal }: Pick<Asked, "principal" | "signal">,
): AsyncGenerator<Response> {
  const { clock, store } = platform;
  const log = store.events;
  const match = matcherFor(platform, principal, request);
  const subject = subjects.events(principal.tenant);
  const start = await startOf(platform, subject, request);
  const repeats = new Repeats(log, subject, start.after, (event) => match(event) !== undefined);
  let [sentAtMs, toldCaughtUp] = [clock.monotonic(), request.since.case === undefined];
  yield { cursor: log.cursorAt(start), caughtUp: toldCaughtUp };
  for await (const { entries, place, caughtUp, fellBehind } of log.read(subject, start, KEEP_ALIVE_MS / 2, signal)) {
    if (fellBehind) {
      slowSubscribers.inc();
      const behind = `This subscriber fell more than ${TAIL_BYTES} bytes of events behind.`;
      throw new FleetError("limit_exceeded", `${behind} Read faster, and go on from the last cursor with since.`);
    }
    let [events, chars] = [[] as MessageInitShape<typeof EventSchema>[], 0];
    for (const entry of entries) {
      if (chars >= RESPONSE_CHARS) {
        yield { events, cursor: log.cursorAt(placeIn(entry, 0, start.epoch)) };
        [events, chars] = [[], 0];
      }
      for (const [index, event] of eventsIn(entry).entries()) {
        const deviceId = match(event)?.id;
        if (deviceId === undefined) continue;
        if (repeats.needsLookBack(event, entry)) await repeats.lookBack(event, entry);
        if (repeats.isRepeat(event) || index < skippedIn(entry, start)) continue;
        const { name, payloadJson, emittedAtMs, missedBefore } = event;
        const cursor = log.cursorAt(placeIn(entry, index + 1, start.epoch));
        events.push({ deviceId, name, payloadJson, emittedAtMs, missedBefore, cursor });
        chars += payloadJson.length + cursor.length;
      }
    }
    if (events.length === 0 && (toldCaughtUp || !caughtUp) && clock.monotonic() - sentAtMs < KEEP_ALIVE_MS / 2)
      continue;
    [sentAtMs, toldCaughtUp] = [clock.monotonic(), toldCaughtUp || caughtUp];
    yield { events, cursor: log.cursorAt(place), caughtUp };
  }
}
