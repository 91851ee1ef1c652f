import { Changes } from "../../../core/changes.ts";
import { checkFormat } from "../../../core/format.ts";
import { decode } from "../../../core/wire.ts";
import { EventBatchSchema, type StoredEvent } from "../../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Follower } from "../../bus/follower.ts";
import type { Entry } from "../../bus/jetstream.ts";
import type { Log } from "../../bus/log.ts";

/** How far a subscriber can fall behind before it is cut off. */
export const FEED_BYTES = 16 * 2 ** 20;
const ENTRY_BYTES = 256;

export function eventsIn({ bytes }: Entry): StoredEvent[] {
  return checkFormat(decode(EventBatchSchema, bytes), "An event").events;
}

/** The newest part of one tenant's event log, followed once for all of its subscribers on this dispatcher. */
export class Feed {
  readonly changes = new Changes();
  /** Entries after this sequence are in memory. */
  floor: number;
  private readonly entries: Entry[] = [];
  private bytes = 0;
  private readonly follower: Follower;
  /** Subscribers that keep up all want the same entry, so the latest that was read is kept. */
  private decoded: { entry: Entry; events: StoredEvent[] } | undefined;

  constructor(log: Log, subject: string, end: number) {
    this.floor = end;
    this.follower = log.follow(subject, end, (entry) => this.add(entry));
  }

  get end(): number {
    return this.follower.position;
  }

  /** The first entry after a sequence, which must not be below the floor. */
  next(after: number): Entry | undefined {
    let [low, high] = [0, this.entries.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.entries[middle]!.sequence <= after) low = middle + 1;
      else high = middle;
    }
    return this.entries[low];
  }

  eventsIn(entry: Entry): StoredEvent[] {
    if (this.decoded?.entry !== entry) this.decoded = { entry, events: eventsIn(entry) };
    return this.decoded.events;
  }

  stop(): void {
    this.follower.stop();
  }

  private add(entry: Entry): void {
    this.entries.push(entry);
    this.bytes += entry.bytes.length + ENTRY_BYTES;
    while (this.bytes > FEED_BYTES) {
      const oldest = this.entries.shift()!;
      this.bytes -= oldest.bytes.length + ENTRY_BYTES;
      this.floor = oldest.sequence;
    }
    this.changes.notify();
  }
}
