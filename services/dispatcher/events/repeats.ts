import type { StoredEvent } from "../../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Log } from "../../bus/log.ts";
import { eventsIn } from "./feed.ts";

/** For the difference between a device's idea of the time and the NATS server's. */
const CLOCK_SLACK_MS = 5000;
const MOST_SOURCES = 500_000;

/** Finds the events that were stored twice because a confirmation was lost, for one subscriber. */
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

  /** Whether `lookBack` must come first: the event's first copy may lie before the subscription's start. */
  needsLookBack({ resent, emittedAtMs }: StoredEvent): boolean {
    return resent && emittedAtMs < this.knownSinceMs;
  }

  async lookBack({ emittedAtMs }: StoredEvent): Promise<void> {
    const from = await this.log.seek(this.subject, emittedAtMs - 2 * CLOCK_SLACK_MS);
    for (let after = from; after < this.knownAfter;) {
      const entry = await this.log.next(this.subject, after);
      if (!entry || entry.sequence > this.knownAfter) break;
      for (const event of eventsIn(entry)) if (this.wanted(event)) this.isRepeat(event);
      after = entry.sequence;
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
