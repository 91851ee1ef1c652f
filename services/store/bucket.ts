import { FleetError } from "../../core/errors.ts";
import { Turns } from "../../core/turns.ts";
import { HEADER_ROOM } from "../bus/parts.ts";
import { type Entry, sequenceOf, StorageError, type Written } from "./jetstream.ts";
import { subjectsOf } from "./layout.ts";
import type { Stream } from "./stream.ts";

const MOST_TRIES = 200;
/** A change that adds no more than this, such as a revocation or a deletion, is made even when the store is full. */
const SLIGHT_GROWTH_BYTES = 64;

export interface Stored {
  readonly key: string;
  readonly value: Uint8Array;
  /** Rises with each write. */
  readonly revision: number;
  /** By the NATS server's clock. For this process's own write, only a time after the version before it. */
  readonly storedAtMs: number;
}

export type Change = (stored: Stored | undefined) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

/** A stream as keys, each with its latest value. */
export class Bucket {
  private readonly prefix: string;
  /** Updates of one key wait for one another here, which leaves only other processes to race with. */
  private readonly turns = new Turns();

  constructor(readonly stream: Stream) {
    this.prefix = subjectsOf(stream.kind).slice(0, -1);
  }

  put(key: string, value: Uint8Array): Promise<Written> {
    return this.stream.put(this.prefix + key, value);
  }

  async get(key: string): Promise<Stored | undefined> {
    const entry = await this.stream.last(this.prefix + key);
    return entry && this.storedIn(entry);
  }

  /**
   * Writes only over this revision, or with 0 only a new key. Resolves to nothing if another write came first. If it
   * throws, the error's `sent` says whether the write may have been made.
   */
  async swap(key: string, value: Uint8Array, over: number, urgent = false): Promise<Stored | undefined> {
    // An urgent change may take some of the room for headers, so that the largest record can still be ended.
    this.stream.bus.limit.checkRecord("This record", value.length, urgent ? -HEADER_ROOM / 2 : 0);
    const written = await this.stream.put(this.prefix + key, value, { urgent }, over);
    return written && { key, value, revision: sequenceOf(written), storedAtMs: this.stream.seenAtMs + 1 };
  }

  /**
   * Writes what `change` makes of a key's value, unless that is nothing, and starts over if another write came first.
   * Resolves to the key as it then stands.
   */
  update(key: string, change: Change, isUrgent = false): Promise<Stored | undefined> {
    return this.turns.take(key, async () => {
      const revisions = new Set<number | undefined>();
      for (let tries = 0; tries < MOST_TRIES; tries++) {
        const earlier = await this.get(key);
        revisions.add(earlier?.revision);
        const value = await change(earlier);
        if (!value) return earlier;
        const urgent = isUrgent || (earlier && value.length <= earlier.value.length + SLIGHT_GROWTH_BYTES);
        const stored = await this.swap(key, value, earlier?.revision ?? 0, urgent);
        if (stored) return stored;
      }
      // A cluster's new leader refuses a key whose last write it has yet to apply. That may be this caller's own.
      if (revisions.size === 1) throw new StorageError("an earlier write is still being stored");
      throw new FleetError("conflict", "Too many others are changing this at once. Try again.");
    });
  }

  /** Leaves no marker behind, so that the bucket does not grow with what has passed through it. A later write stays. */
  remove(key: string, revision?: number): Promise<void> {
    return this.stream.purge(this.prefix + key, revision);
  }

  /** Every key, or a tenant's. */
  async all(tenant?: string): Promise<Map<string, Stored>> {
    const all = new Map<string, Stored>();
    for await (const page of this.stream.scan(subjectsOf(this.stream.kind, tenant), 0)) {
      for (const stored of page.map((entry) => this.storedIn(entry))) all.set(stored.key, stored);
    }
    return all;
  }

  storedIn({ subject, bytes, sequence, storedAtMs }: Entry): Stored {
    return { key: subject.slice(this.prefix.length), value: bytes, revision: sequence, storedAtMs };
  }
}
