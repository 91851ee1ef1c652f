import type { Clock } from "../../core/clock.ts";
import type { Bus } from "./bus.ts";
import type { Disk } from "./disk.ts";
import { Follower, type FollowerSource } from "./follower.ts";
import { type Entry, getMessage, putMessage, StorageError, type StoredMessage } from "./jetstream.ts";
import { splitBelow } from "./parts.ts";

/** JetStream repeats each stored message under this prefix, which is how followers hear of it without a consumer. */
export const REPUBLISH = { src: "fleetcall.>", dest: "fleetcall-stored.>" };

/** No protobuf message starts with this byte. An entry that does lists the sequences of its parts, as JSON. */
const PARTS_MARK = 0;

const PAGE = 32;
const MOST_PAGES_BACK = 300;

/** A JetStream stream as append-only logs, one for each subject, with entries of any size. */
export class Log {
  /** Whether the latest write to finish was stored. */
  healthy = true;

  constructor(
    private readonly bus: Bus,
    private readonly stream: string,
    private readonly clock: Clock,
    private readonly disk: Disk,
  ) {}

  /** Resolves to the entry's sequence. After a failure the entry may be stored all the same, but never in part. */
  async append(subject: string, bytes: Uint8Array): Promise<number> {
    try {
      this.disk.checkRoom();
      const parts = splitBelow(this.bus.maxPayload, bytes);
      const sequence = await putMessage(
        this.bus,
        subject,
        parts.length > 1 ? await this.putParts(subject, parts) : bytes,
      );
      this.healthy = true;
      return sequence;
    } catch (error) {
      this.healthy = false;
      throw error;
    }
  }

  /** The first entry of a subject after a sequence. */
  async next(subject: string, after: number): Promise<StoredMessage | undefined> {
    const message = await this.get({ seq: after + 1, next_by_subj: subject });
    return message && this.whole(message);
  }

  /** The sequence of a subject's last entry, or 0. */
  async end(subject: string): Promise<number> {
    return (await this.get({ last_by_subj: subject }))?.sequence ?? 0;
  }

  /** The sequence after which a subject's entries were stored at or after a time. */
  async seek(subject: string, atMs: number): Promise<number> {
    let [low, high] = [0, await this.end(subject)];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const message = await this.get({ seq: middle + 1, next_by_subj: subject });
      if (message && message.storedAtMs < atMs) low = message.sequence;
      else high = middle;
    }
    return low;
  }

  /** A subject's entries, newest first, from a bounded stretch of the stream. */
  async *backwards(subject: string): AsyncGenerator<Entry> {
    let top = await this.end(subject);
    for (let page = 0; page < MOST_PAGES_BACK && top > 0; page++, top -= PAGE) {
      const sequences = Array.from({ length: Math.min(PAGE, top) }, (_, back) => top - back);
      const messages = await Promise.all(sequences.map((seq) => this.get({ seq })));
      if (messages.every((message) => !message)) return;
      for (const message of messages) if (message?.subject === subject) yield await this.whole(message);
    }
  }

  /** Passes on all that a subject has, in order, many reads at a time. Resolves to the sequence that it has reached. */
  async replay(subject: string, onEntry: (entry: Entry) => void): Promise<number> {
    const end = await this.end(subject);
    const stretch = async (after: number): Promise<Entry[]> => {
      const [entries, last] = [[] as Entry[], Math.min(after + PAGE, end)];
      for (let at = after; at < last;) {
        const entry = await this.next(subject, at);
        at = entry?.sequence ?? Infinity;
        if (entry && at <= last) entries.push(entry);
      }
      return entries;
    };
    for (let after = 0; after < end; after += PAGE * PAGE) {
      after = ((await this.get({ seq: after + 1, next_by_subj: subject }))?.sequence ?? Infinity) - 1;
      const stretches = Array.from({ length: PAGE }, (_, lane) => stretch(after + lane * PAGE));
      for (const entry of (await Promise.all(stretches)).flat()) onEntry(entry);
    }
    return end;
  }

  /** Passes on a subject's entries after a sequence, in order and once each. It starts with its first `catchUp`. */
  follow(subject: string, after: number, onEntry: (entry: Entry) => void): Follower {
    const source: FollowerSource = {
      next: (position) => this.next(subject, position),
      hear: (onHeard) =>
        this.bus.listen(subject.replace(/^fleetcall\./, "fleetcall-stored."), ({ data, headers }) => {
          const sequence = Number(headers?.get("Nats-Sequence"));
          const previous = Number(headers?.get("Nats-Last-Sequence"));
          onHeard(data[0] === PARTS_MARK ? undefined : { sequence, previous, bytes: data });
        }),
    };
    return new Follower(source, after, onEntry, this.clock);
  }

  private get(query: Parameters<typeof getMessage>[2]): Promise<StoredMessage | undefined> {
    return getMessage(this.bus, this.stream, query);
  }

  private async putParts(subject: string, parts: Uint8Array[]): Promise<Uint8Array> {
    const sequences = [];
    for (const part of parts) sequences.push(await putMessage(this.bus, `${subject}.part`, part));
    return Buffer.concat([Uint8Array.of(PARTS_MARK), Buffer.from(JSON.stringify(sequences))]);
  }

  private async whole(message: StoredMessage): Promise<StoredMessage> {
    const { bytes } = message;
    if (bytes[0] !== PARTS_MARK) return message;
    const parts = [];
    for (const seq of JSON.parse(Buffer.from(bytes.subarray(1)).toString()) as number[]) {
      const part = await this.get({ seq });
      if (!part) throw new StorageError("part of a record has expired");
      parts.push(part.bytes);
    }
    return { ...message, bytes: Buffer.concat(parts) };
  }
}
