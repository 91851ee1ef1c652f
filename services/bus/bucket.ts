import type { Bus } from "./bus.ts";
import type { Disk } from "./disk.ts";
import { askJetStream, getMessage, putMessage } from "./jetstream.ts";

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

  /** Leaves no marker behind, so that the bucket does not grow with what has passed through it. */
  async remove(key: string): Promise<void> {
    await askJetStream(this.bus, `$JS.API.STREAM.PURGE.${this.stream}`, JSON.stringify({ filter: this.prefix + key }));
  }

  /** Visits every key, in no order. One that is written meanwhile may be visited twice. */
  async forEach(visit: (stored: Stored) => void): Promise<void> {
    const [first, last] = await Promise.all([this.after(0), this.last(">")]);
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

  private after(revision: number): Promise<Stored | undefined> {
    return this.read({ seq: revision + 1, next_by_subj: `${this.prefix}>` });
  }

  private last(keys: string): Promise<Stored | undefined> {
    return this.read({ last_by_subj: this.prefix + keys });
  }

  private async read(query: Parameters<typeof getMessage>[2]): Promise<Stored | undefined> {
    const message = await getMessage(this.bus, this.stream, query);
    return (
      message && { key: message.subject.slice(this.prefix.length), value: message.bytes, revision: message.sequence }
    );
  }
}
