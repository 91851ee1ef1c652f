import type { Bus } from "./bus.ts";
import type { Disk } from "./disk.ts";
import { askJetStream, getMessage, maybeStored, putMessage, putMessageAfter } from "./jetstream.ts";
import { FleetError } from "../../core/errors.ts";
import { Turns } from "../../core/turns.ts";
import { HEADER_ROOM } from "./parts.ts";

/** A large bucket is read in this many stretches at once. */
const LANES = 32;
const SMALL_SPAN = 256;
const MOST_TRIES = 200;

export interface Stored {
  readonly key: string;
  readonly value: Uint8Array;
  /** Rises with each write. */
  readonly revision: number;
}

type Change = (stored: Stored | undefined) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

/** A JetStream key-value bucket. Every read asks its leader, so it sees each write that was acknowledged. */
export class Bucket {
  private readonly stream: string;
  private readonly prefix: string;
  /** Updates of one key wait for one another here, which leaves only other processes to race with. */
  private readonly turns = new Turns();

  constructor(
    private readonly bus: Bus,
    readonly name: string,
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

  /**
   * Writes what `change` makes of a key's value, unless that is nothing, and starts over if another write came first.
   * Resolves to the key as it then stands.
   */
  update(key: string, change: Change): Promise<Stored | undefined> {
    return this.turns.take(key, async () => {
      for (let tries = 0; tries < MOST_TRIES; tries++) {
        const stored = await this.get(key);
        const value = await change(stored);
        if (!value) return stored;
        if (value.length > this.bus.maxPayload - HEADER_ROOM)
          throw new FleetError("limit_exceeded", `The limit of NATS for one record is ${this.bus.maxPayload} bytes.`);
        this.disk.checkRoom();
        const revision = await maybeStored(this.swap(key, value, stored?.revision ?? 0));
        if (revision !== undefined) return { key, value, revision };
      }
      throw new FleetError("conflict", "Too many others are changing this at once. Try again.");
    });
  }

  /** Leaves no marker behind, so that the bucket does not grow with what has passed through it. A write after `revision` stays. */
  async remove(key: string, revision?: number): Promise<void> {
    const purge = { filter: this.prefix + key, seq: revision === undefined ? undefined : revision + 1 };
    await askJetStream(this.bus, `$JS.API.STREAM.PURGE.${this.stream}`, JSON.stringify(purge));
  }

  /** Visits every key, or a tenant's, in no order. One that is written meanwhile may be visited twice. */
  async forEach(visit: (stored: Stored) => void, tenant?: string): Promise<void> {
    const keys = tenant === undefined ? ">" : `${tenant}.>`;
    const after = (revision: number): Promise<Stored | undefined> => this.after(revision, keys);
    const [first, last] = await Promise.all([after(0), this.get(keys)]);
    if (!first || !last) return;
    const span = Math.max(SMALL_SPAN, Math.ceil((last.revision - first.revision) / LANES));
    const walk = async (from: number, to: number): Promise<void> => {
      for (let next = await after(from); next && next.revision <= to; next = await after(next.revision)) {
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
  after(revision: number, keys = ">"): Promise<Stored | undefined> {
    return this.read({ seq: revision + 1, next_by_subj: this.prefix + keys });
  }

  private async read(query: Parameters<typeof getMessage>[2]): Promise<Stored | undefined> {
    const message = await getMessage(this.bus, this.stream, query);
    return (
      message && { key: message.subject.slice(this.prefix.length), value: message.bytes, revision: message.sequence }
    );
  }
}
