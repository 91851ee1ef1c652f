import { checkFormat } from "../../core/format.ts";
import { decode } from "../../core/wire.ts";
import { EventBatchSchema, type StoredEvent } from "../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Entry } from "../store/jetstream.ts";
import type { Log } from "../store/log.ts";

/** For the difference between a device's idea of the time and the NATS server's. */
const CLOCK_SLACK_MS = 5000;
const DELAYED_MS = 250;
/** The age that is assumed for an event whose time is from a clock that is ahead. */
const UNKNOWN_AGE_MS = 60_000;
const MOST_SOURCES = 500_000;

/** Subscribers that keep up all want the same entries, so each is decoded once for as long as any is reading it. */
const decoded = new WeakMap<Entry, WeakRef<StoredEvent[]>>();

export function eventsIn(entry: Entry): StoredEvent[] {
  const known = decoded.get(entry)?.deref();
  if (known) return known;
  const { events } = checkFormat(decode(EventBatchSchema, entry.bytes), "An event");
  decoded.set(entry, new WeakRef(events));
  return events;
}

/** By the NATS server's clock. */
const emissionTimeOf = ({ emittedAtMs }: StoredEvent, { storedAtMs }: Entry): number =>
  emittedAtMs > storedAtMs + CLOCK_SLACK_MS ? storedAtMs - UNKNOWN_AGE_MS : emittedAtMs;

/** Finds the events that a device sent twice because a confirmation was lost, for one subscriber. */
export class Repeats {
  /** The highest number seen from each source. */
  private readonly highest = new Map<string, number>();
  private knownSinceMs = Infinity;

  constructor(
    private readonly log: Log,
    private readonly subject: string,
    /** The log after this sequence is shown to `isRepeat`. */
    private knownAfter: number,
    private readonly wanted: (event: StoredEvent) => boolean,
  ) {}

  /** Whether `lookBack` must come first: another copy of the event may lie before the subscription's start. */
  needsLookBack(event: StoredEvent, entry: Entry): boolean {
    const emittedAtMs = emissionTimeOf(event, entry);
    // The first copy can be the later one in the log, if its dispatcher was slow to store it.
    const isSuspect = event.resent || (emittedAtMs < entry.storedAtMs - DELAYED_MS && event.bootId !== "");
    return isSuspect && emittedAtMs < this.knownSinceMs;
  }

  async lookBack(event: StoredEvent, entry: Entry): Promise<void> {
    const emittedAtMs = emissionTimeOf(event, entry);
    const from = ((await this.log.seek(this.subject, emittedAtMs - 2 * CLOCK_SLACK_MS))?.sequence ?? Infinity) - 1;
    for await (const page of from < this.knownAfter ? this.log.scan(this.subject, from) : []) {
      const earlier = page.filter(({ sequence }) => sequence <= this.knownAfter);
      for (const event of earlier.flatMap(eventsIn)) if (this.wanted(event)) this.isRepeat(event);
      if (earlier.length < page.length) break;
    }
    this.knownAfter = Math.min(this.knownAfter, from);
    this.knownSinceMs = emittedAtMs - CLOCK_SLACK_MS;
  }

  /** Also notes the event as seen. */
  isRepeat({ deviceId, bootId, sequence }: StoredEvent): boolean {
    if (bootId === "" || !(sequence > 0)) return false;
    const source = `${deviceId}/${bootId}`;
    if (sequence <= (this.highest.get(source) ?? 0)) return true;
    if (this.highest.set(source, sequence).size > MOST_SOURCES) this.highest.delete(this.highest.keys().next().value!);
    return false;
  }
}
