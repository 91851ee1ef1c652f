import { headers } from "@nats-io/transport-node";
import type { Bus } from "../bus/bus.ts";
import { readInBulk, type Sized } from "./bulk-read.ts";
import { askJetStream, describeStream, type Entry, failedWrite, type StreamInfo, type Written } from "./jetstream.ts";
import { type Kind, streamNameOf } from "./layout.ts";

/** A log with no more than this is read entry by entry, which is quicker than making a consumer. */
const SHORT_READ = { entries: 24, bytes: 2 ** 20 };

export interface WriteOptions {
  /** It takes something back or frees something, so it may use the room that other writes must leave. */
  urgent?: boolean;
  /** JetStream stores a message with this id once, if its repeats come within the stream's window. */
  id?: string;
  /** A second copy does no harm, so it may be sent again if its answer is overdue. */
  repeatable?: boolean;
}

/** What the store decides for its streams. Each gives nothing if there is no need to wait. */
export interface Checks {
  /** Rejects unless the store's history is known to be the one that this process has read so far. */
  verified(): Promise<void> | undefined;
  /** Rejects if there is no room for the write. */
  roomFor(subject: string, bytes: number): Promise<void> | undefined;
}

type Query = { seq: number; next_by_subj?: string } | { last_by_subj: string };

/** One JetStream stream. Every read ends at its leader, so it sees each write that was acknowledged. */
export class Stream {
  readonly name: string;
  /** As of the last look. */
  info: StreamInfo | undefined;
  /** The highest sequence that it has been seen to reach in this epoch. */
  highest = 0;
  /** The latest time that its server's clock has been seen to show. */
  seenAtMs = 0;

  constructor(
    readonly kind: Kind,
    readonly bus: Bus,
    private readonly checks: Checks,
  ) {
    this.name = streamNameOf(kind);
  }

  note(sequence: number, atMs = 0): void {
    this.highest = Math.max(this.highest, sequence);
    this.seenAtMs = Math.max(this.seenAtMs, atMs);
  }

  verified(): Promise<void> | undefined {
    return this.checks.verified();
  }

  async describe(): Promise<StreamInfo | undefined> {
    return (this.info = await describeStream(this.bus, this.name));
  }

  async get(query: Query): Promise<Entry | undefined> {
    type Answer = { message: { subject: string; seq: number; data?: string; time: string } };
    await this.checks.verified();
    const answer = await askJetStream<Answer>(this.bus, `$JS.API.STREAM.MSG.GET.${this.name}`, query, {
      repeatable: true,
    });
    if (!answer) return undefined;
    const { subject, seq: sequence, data = "", time } = answer.message;
    const storedAtMs = Date.parse(time);
    this.note(sequence, storedAtMs);
    return { subject, sequence, bytes: Buffer.from(data, "base64"), storedAtMs };
  }

  /** The first entry after a sequence whose subject passes a filter. */
  next(filter: string, after: number): Promise<Entry | undefined> {
    return this.get({ seq: after + 1, next_by_subj: filter });
  }

  last(filter: string): Promise<Entry | undefined> {
    return this.get({ last_by_subj: filter });
  }

  /** Every entry after a sequence, in order, a page at a time. With `sizesOnly`, most come without their bytes. */
  async *scan(filter: string, after: number, sizesOnly = false): AsyncGenerator<Sized[]> {
    for (let position = after; ;) {
      const page: Sized[] = [];
      let entry: Entry | undefined;
      for (let bytes = 0; page.length < SHORT_READ.entries && bytes < SHORT_READ.bytes; bytes += entry.bytes.length) {
        if (!(entry = await this.next(filter, position))) break;
        page.push({ ...entry, size: entry.bytes.length });
        position = entry.sequence;
      }
      if (page.length > 0) yield page;
      if (!entry) return;
      for await (const many of readInBulk(this.bus, this.name, filter, position, sizesOnly)) {
        this.note((position = many.at(-1)!.sequence), many.at(-1)!.storedAtMs);
        yield many;
      }
    }
  }

  /** With `over`, it is stored only if the subject's last entry has that sequence, and else gives nothing. */
  put(subject: string, bytes: Uint8Array, options?: WriteOptions): Promise<Written>;
  put(subject: string, bytes: Uint8Array, options: WriteOptions, over: number): Promise<Written | undefined>;
  async put(
    subject: string,
    bytes: Uint8Array,
    { urgent, id, repeatable }: WriteOptions = {},
    over?: number,
  ): Promise<Written | undefined> {
    try {
      // Without a wait, the write leaves before whatever its caller sends next.
      const verifying = this.checks.verified();
      if (verifying) await verifying;
      const measuring = urgent ? undefined : this.checks.roomFor(subject, bytes.length);
      if (measuring) await measuring;
    } catch (error) {
      const failed = failedWrite(error);
      return failed.state === "unsure" ? { ...failed, state: "refused" } : failed;
    }
    const conditions = id === undefined && over === undefined ? undefined : headers();
    if (id !== undefined) conditions!.set("Nats-Msg-Id", id);
    if (over !== undefined) conditions!.set("Nats-Expected-Last-Subject-Sequence", String(over));
    try {
      const answer = await askJetStream<{ seq: number }>(this.bus, subject, bytes, { headers: conditions, repeatable });
      if (answer) this.note(answer.seq);
      return answer && { state: "stored", sequence: answer.seq };
    } catch (error) {
      return failedWrite(error);
    }
  }

  /** Removes the entries that pass a filter, up to a sequence if one is given. It leaves no marker, and needs no room. */
  async purge(filter: string, through?: number): Promise<void> {
    await this.checks.verified();
    const request = { filter, seq: through === undefined ? undefined : through + 1 };
    await askJetStream(this.bus, `$JS.API.STREAM.PURGE.${this.name}`, request);
  }
}
