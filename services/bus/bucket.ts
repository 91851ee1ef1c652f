import type { Bus } from "./bus.ts";
import type { Disk } from "./disk.ts";
import { askJetStream, getMessage, putMessage, putMessageAfter } from "./jetstream.ts";

/** A large bucket is read in this many stretches at once. */
const LANES = 32;
const SMALL_SPAN = 256;

export interface Stored {
  readonly key: string;
  readonly value: Uint8Array;
  /** Rises with each write. */
  readonly revision: number;
}

/** A JetStream key-value bucket. Every read asks its leader, so it sees each write that was acknowledged. */
export class Bucket {
  private readonly stream: string;
  private readonly prefix: string;

  constructor(
    private readonly bus: Bus,
    name: string,
    private readonly disk: Disk,
  ) {
    this.stream = `KV_${name}`;
    this.prefix = `$KV.${name}.`;
  }

  async put(key: string, value: Uint8Array): Promise<void> {
    this.disk.checkRoom();
    await putMessage(this.bus, this.prefix + key, value);
  }

  get(key: string): Promise<Stored | undefined> {
    return this.read({ last_by_subj: this.prefix + key });
  }

  /**
   * Writes only over this revision, or with 0 only a new key. Resolves to the new revision, or to nothing if another
   * write came first. An `urgent` write may use the disk's reserve.
   */
  async swap(key: string, value: Uint8Array, revision: number, urgent = false): Promise<number | undefined> {
    if (!urgent) this.disk.checkRoom();
    return putMessageAfter(this.bus, this.prefix + key, value, revision);
  }

  /** Leaves no marker behind, so that the bucket does not grow with what has passed through it. A write after `revision` stays. */
  async remove(key: string, revision?: number): Promise<void> {
    const purge = { filter: this.prefix + key, seq: revision === undefined ? undefined : revision + 1 };
    await askJetStream(this.bus, `$JS.API.STREAM.PURGE.${this.stream}`, JSON.stringify(purge));
  }

  /** Visits every key, in no order. One that is written meanwhile may be visited twice. */
  async forEach(visit: (stored: Stored) => void): Promise<void> {
    const [first, last] = await Promise.all([this.after(0), this.get(">")]);
    if (!first || !last) return;
    const span = Math.max(SMALL_SPAN, Math.ceil((last.revision - first.revision) / LANES));
    const walk = async (from: number, to: number): Promise<void> => {
      for (let next = await this.after(from); next && next.revision <= to; next = await this.after(next.revision)) {
        visit(next);
      }
    };
    const lanes = [];
    for (let from = first.revision - 1; from < last.revision; from += span) {
      lanes.push(walk(from, Math.min(from + span, last.revision)));
    }
    await Promise.all(lanes);
    await walk(last.revision, Infinity);
  }

  /** The first key that was written after a revision. */
  after(revision: number): Promise<Stored | undefined> {
    return this.read({ seq: revision + 1, next_by_subj: `${this.prefix}>` });
  }

  private async read(query: Parameters<typeof getMessage>[2]): Promise<Stored | undefined> {
    const message = await getMessage(this.bus, this.stream, query);
    return (
      message && { key: message.subject.slice(this.prefix.length), value: message.bytes, revision: message.sequence }
    );
  }
}
