import type { MessageInitShape } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import type { StoredEvent } from "../../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type {
  EventSchema,
  SubscribeRequest,
  SubscribeResponseSchema,
} from "../../../proto/gen/fleetcall/v1/events_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Asked } from "../../server/api.ts";
import { KEEP_ALIVE_MS } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { eventsIn, Feed, FEED_BYTES } from "./feed.ts";
import { eventFilter } from "./filter.ts";
import { Repeats } from "./repeats.ts";
import { slowSubscribers } from "../../monitor/metrics.ts";

type Response = MessageInitShape<typeof SubscribeResponseSchema>;
type Event = MessageInitShape<typeof EventSchema>;

/** A place in the log: after the entry with this sequence, and after `skip` events of the next. */
interface Place {
  after: number;
  skip: number;
}

const RESPONSE_BYTES = 256 * 1024;

/** The time in a cursor shows when the events after it may have expired. */
const cursorOf = (after: number, skip: number, atMs: number): string =>
  `ev-${after}-${skip}-${Math.floor(atMs / 1000)}`;

/** Streams stored events to subscribers. One that is behind reads storage; all that keep up share one feed. */
export class Subscriptions {
  private readonly feeds = new Map<string, { feed: Feed; subscribers: number }>();

  constructor(private readonly platform: Platform) {}

  async *subscribe(
    request: SubscribeRequest,
    { principal, signal }: Pick<Asked, "principal" | "signal">,
  ): AsyncGenerator<Response> {
    const wanted = eventFilter(this.platform, principal, request);
    const log = this.platform.storage.events;
    const subject = subjects.events(principal.tenant);
    const end = await log.end(subject);
    const place = await this.startOf(request, subject, end);
    const shared = this.feeds.get(subject) ?? { feed: new Feed(log, subject, end), subscribers: 0 };
    this.feeds.set(subject, shared);
    shared.subscribers++;
    try {
      yield* this.read(shared.feed, subject, place, end, wanted, signal);
    } finally {
      if (--shared.subscribers === 0) {
        shared.feed.stop();
        this.feeds.delete(subject);
      }
    }
  }

  private async startOf({ since }: SubscribeRequest, subject: string, end: number): Promise<Place> {
    const { storage, clock, settings } = this.platform;
    if (since.case === undefined) return { after: end, skip: 0 };
    if (since.case === "sinceAtMs") return { after: await storage.events.seek(subject, since.value), skip: 0 };
    const [, after, skip, seconds] = /^ev-(\d{1,15})-(\d{1,9})-(\d{1,12})$/.exec(since.value) ?? [];
    if (after === undefined) {
      throw new FleetError("invalid_argument", `${quote(since.value)} is not a cursor. Pass the cursor of an event.`);
    }
    if (clock.now() - (Number(seconds) + 1) * 1000 > settings.keepEvents) {
      throw new FleetError(
        "not_found",
        "The events after this cursor are no longer all kept. Subscribe from a time, or from now.",
      );
    }
    return { after: Number(after), skip: Number(skip) };
  }

  private async *read(
    feed: Feed,
    subject: string,
    { after, skip }: Place,
    end: number,
    wanted: (event: StoredEvent) => boolean,
    signal: AbortSignal,
  ): AsyncGenerator<Response> {
    const { storage, clock } = this.platform;
    const repeats = new Repeats(storage.events, subject, after, wanted);
    const caughtUp = (): boolean => after >= Math.max(end, feed.end);
    let live = false;
    let sentAt = -Infinity;
    let toldCaughtUp = false;
    while (!signal.aborted) {
      const events: Event[] = [];
      for (let bytes = 0; sentAt > -Infinity && bytes < RESPONSE_BYTES && !caughtUp();) {
        if (live && after < feed.floor) {
          slowSubscribers.inc();
          const behind = `This subscriber fell more than ${FEED_BYTES} bytes of events behind.`;
          throw new FleetError("limit_exceeded", `${behind} Read faster, and go on from the last cursor with since.`);
        }
        const entry = (after >= feed.floor && feed.next(after)) || (await storage.events.next(subject, after));
        // What is left up to the end has expired.
        if (!entry) after = Math.max(end, feed.floor, after + 1);
        if (!entry) break;
        const nowMs = clock.now();
        for (const [index, event] of (live ? feed.eventsIn(entry) : eventsIn(entry)).entries()) {
          if (!wanted(event)) continue;
          if (repeats.needsLookBack(event)) await repeats.lookBack(event);
          if (repeats.isRepeat(event) || index < skip) continue;
          const { deviceId, name, payloadJson, emittedAtMs, missedBefore } = event;
          const cursor = cursorOf(entry.sequence - 1, index + 1, nowMs);
          events.push({ deviceId, name, payloadJson, emittedAtMs, missedBefore, cursor });
        }
        [after, skip] = [entry.sequence, 0];
        bytes += entry.bytes.length;
      }
      live ||= caughtUp();
      if (events.length > 0 || live !== toldCaughtUp || clock.monotonic() - sentAt >= KEEP_ALIVE_MS) {
        [sentAt, toldCaughtUp] = [clock.monotonic(), live];
        yield { events, cursor: cursorOf(after, skip, clock.now()), caughtUp: caughtUp() };
      }
      if (!caughtUp()) await new Promise(setImmediate);
      else {
        const limit = timeLimit(clock, sentAt + KEEP_ALIVE_MS - clock.monotonic(), signal);
        await withTimeLimit(limit, (quiet) => feed.changes.until(() => !caughtUp(), quiet));
      }
    }
  }
}
