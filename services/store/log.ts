import { randomUUID } from "node:crypto";
import type { Clock } from "../../core/clock.ts";
import { splitBelow, windowsOf } from "../bus/parts.ts";
import { Follower, type FollowerSource } from "./follower.ts";
import { type Entry, failedWrite, type Written } from "./jetstream.ts";
import { REPEAT_WINDOW_MS, REPEATED } from "./layout.ts";
import type { Stream, WriteOptions } from "./stream.ts";
import type { Attempt } from "./writer.ts";

/** No protobuf message starts with this byte. An entry that does lists the sequences of its parts, as JSON. */
const PARTS_MARK = 0;
/** Reading backwards looks at this many sequences at first, and at no more entries than this at a time. */
const STRETCH = { first: 32, mostEntries: 2048 };
/** Stands in for the error of this process's clock, where a repeat has no time of its own: before NATS 2.10. */
const CLOCK_SLACK_MS = 5000;

/** A stream as append-only logs, one for each subject, with entries of any size. */
export class Log {
  constructor(
    readonly stream: Stream,
    protected readonly clock: Clock,
  ) {}

  /** Tries once. An entry is never stored in part. */
  async append(subject: string, bytes: Uint8Array, options: WriteOptions = {}): Promise<Written> {
    const size = this.stream.bus.limit.stored;
    const parts = splitBelow(size, bytes);
    if (parts.length === 1) return this.stream.put(subject, bytes, options);
    const sequences = [];
    // A later try may cut the entry elsewhere, and must not count on this one's parts.
    const put = ([at, part]: [number, Uint8Array]): Promise<Written> =>
      this.stream.put(`${subject}.part`, part, { ...options, id: options.id && `${options.id}/${size}/${at}` });
    for (const window of windowsOf(size, [...parts.entries()])) {
      for (const written of await Promise.all(window.map(put))) {
        if (written.state !== "stored") return { state: "refused", error: written.error };
        sequences.push(written.sequence);
      }
    }
    return this.stream.put(subject, Buffer.from(`\0${JSON.stringify(sequences)}`), options);
  }

  /** For a writer: tries that store the entry once, however many of them are made. */
  appendOnce(subject: string, bytes: Uint8Array): Attempt {
    const id = randomUUID();
    let doubt: { after: number; sinceMs: number } | undefined;
    return async () => {
      // By now JetStream may have forgotten the id, so the entry itself is looked for.
      if (doubt && this.clock.monotonic() - doubt.sinceMs > REPEAT_WINDOW_MS / 2) {
        const found = await this.find(subject, bytes, doubt.after).catch(failedWrite);
        if (found) return found;
        doubt = undefined;
      }
      const before = { after: this.stream.highest, sinceMs: this.clock.monotonic() };
      const written = await this.append(subject, bytes, { id });
      if (written.state === "unsure") doubt ??= before;
      return written;
    };
  }

  /** Nothing if the subject has no entry with this sequence. */
  async at(subject: string, sequence: number): Promise<Entry | undefined> {
    const entry = await this.stream.get({ seq: sequence });
    return entry?.subject === subject ? this.whole(entry) : undefined;
  }

  /** All that a subject has after a sequence, a page at a time. */
  async *scan(subject: string, after: number): AsyncGenerator<Entry[]> {
    for await (const stored of this.stream.scan(subject, after)) {
      let page: Entry[] = [];
      for (const each of stored) {
        const entry = each.bytes[0] === PARTS_MARK ? await this.whole(each) : each;
        if (entry) page.push(entry);
        if (!entry || entry === each) continue;
        yield page;
        page = [];
      }
      if (page.length > 0) yield page;
    }
  }

  /** A subject's entries after a sequence, newest first. Other subjects' entries between them cost almost nothing. */
  async *backwards(subject: string, after = 0): AsyncGenerator<Entry> {
    const [first, last] = await Promise.all([this.stream.next(subject, after), this.stream.last(subject)]);
    if (!first || !last) return;
    for (let [top, span] = [last.sequence, STRETCH.first]; top >= first.sequence;) {
      const bottom = Math.max(first.sequence - 1, top - span);
      const found = await this.between(subject, bottom, top);
      if (!found) span = Math.ceil(span / 4);
      else [top, span] = [bottom, found.length < STRETCH.mostEntries / 8 ? span * 4 : span];
      yield* found?.reverse() ?? [];
    }
  }

  /** The first entry of a subject that was stored at or after a time. */
  async seek(subject: string, atMs: number): Promise<Entry | undefined> {
    let found: Entry | undefined;
    for (let [low, high] = [0, (await this.stream.last(subject))?.sequence ?? 0]; low < high;) {
      const middle = Math.floor((low + high) / 2);
      const entry = await this.stream.next(subject, middle);
      if (entry && entry.storedAtMs < atMs) low = entry.sequence;
      else [high, found] = [middle, entry];
    }
    return found;
  }

  /** Passes on a subject's entries after a sequence, in order and once each. It starts with its first `catchUp`. */
  follow(
    subject: string,
    after: number,
    onEntry: (entry: Entry) => void,
    read: FollowerSource["read"] = (position) => this.scan(subject, position),
  ): Follower {
    const { stream, clock } = this;
    const hear: FollowerSource["hear"] = (onHeard) =>
      stream.bus.listen(subject.replace("fleetcall.", REPEATED), ({ data: bytes, headers }) => {
        const sequence = Number(headers?.get("Nats-Sequence"));
        const previous = Number(headers?.get("Nats-Last-Sequence"));
        const storedAtMs = Date.parse(headers?.get("Nats-Time-Stamp") ?? "") || clock.now() + CLOCK_SLACK_MS;
        stream.note(sequence, storedAtMs);
        onHeard(bytes[0] === PARTS_MARK ? undefined : { subject, sequence, previous, bytes, storedAtMs });
      });
    return new Follower({ read, hear, seenAtMs: () => stream.seenAtMs }, after, onEntry, clock);
  }

  /** Nothing if there are too many. */
  private async between(subject: string, after: number, through: number): Promise<Entry[] | undefined> {
    const found: Entry[] = [];
    for await (const page of this.scan(subject, after)) {
      found.push(...page.filter(({ sequence }) => sequence <= through));
      if (found.length > STRETCH.mostEntries) return undefined;
      if (page.at(-1)!.sequence >= through) break;
    }
    return found;
  }

  private async find(subject: string, bytes: Uint8Array, after: number): Promise<Written | undefined> {
    for await (const page of this.scan(subject, after)) {
      const same = page.find((entry) => Buffer.compare(entry.bytes, bytes) === 0);
      if (same) return { state: "stored", sequence: same.sequence };
    }
    return undefined;
  }

  /** Nothing if some of its parts have expired. */
  async whole(entry: Entry): Promise<Entry | undefined> {
    if (entry.bytes[0] !== PARTS_MARK) return entry;
    const sequences = JSON.parse(Buffer.from(entry.bytes.subarray(1)).toString()) as number[];
    const parts = [];
    for (const window of windowsOf(this.stream.bus.limit.stored, sequences)) {
      for (const part of await Promise.all(window.map((seq) => this.stream.get({ seq })))) {
        if (!part) return undefined;
        parts.push(part.bytes);
      }
    }
    return { ...entry, bytes: Buffer.concat(parts) };
  }
}
