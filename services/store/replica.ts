import { Changes } from "../../core/changes.ts";
import { type Clock, every } from "../../core/clock.ts";
import { decode, encode } from "../../core/wire.ts";
import { BucketChangeSchema } from "../../proto/gen/fleetcall/store/v1/store_pb.ts";
import type { Leases } from "../bus/leases.ts";
import { subjects } from "../bus/subjects.ts";
import type { Bucket, Change, Stored } from "./bucket.ts";
import { Follower } from "./follower.ts";
import type { Installation } from "./installation.ts";
import type { Entry } from "./jetstream.ts";
import { subjectsOf } from "./layout.ts";

/** How soon a write whose announcement was lost is found. */
const POLL_MS = 500;

export interface ReplicaOptions<Value> {
  /** What is kept in memory of a record. */
  read(stored: Stored): Value;
  /** Given this, records that a wipe or a rewind took from the store are written back from the copy. */
  writeBack?(value: Value): Uint8Array;
  /** A write resolves only once every live process has it. */
  confirmed?: boolean;
  /** It reads only when it is asked to. */
  passive?: boolean;
}

export interface ReplicaHost {
  readonly store: { readonly installation: Installation };
  readonly leases: Pick<Leases, "self" | "tellOthers">;
  readonly clock: Clock;
}

interface Copied<Value> extends Pick<Stored, "revision" | "storedAtMs"> {
  readonly value: Value;
  readonly epoch: string;
}

/** A bucket with a copy in each process that uses it: loaded in bulk at the first `catchUp`, and then kept current. */
export class Replica<Value> {
  /** Each record that was news, or that has gone. */
  readonly changes = new Changes<{ key: string; value: Value | undefined; earlier: Value | undefined }>();
  private readonly copy = new Map<string, Copied<Value>>();
  private readonly subject: string;
  private following: { epoch: string; follower: Promise<Follower> } | undefined;
  private loadedEpoch: string | undefined;
  private wanted = false;

  constructor(
    private readonly bucket: Bucket,
    private readonly host: ReplicaHost,
    private readonly options: ReplicaOptions<Value>,
  ) {
    this.subject = subjects.bucketChanges(bucket.stream.name);
    bucket.stream.bus.subscribe(this.subject, (message, respond) => {
      const { epoch, removed, ...stored } = decode(BucketChangeSchema, message);
      if (epoch === this.epoch && this.wanted) {
        if (removed) this.forget(stored.key, stored.revision);
        else this.apply(stored);
      }
      respond(host.leases.self.id);
    });
    if (!options.passive) every(host.clock, POLL_MS, () => this.wanted && void this.catchUp().catch(() => {}));
  }

  get size(): number {
    return this.copy.size;
  }

  /** False from a change of the store's history until the copy has been loaded again. */
  get isCurrent(): boolean {
    return this.loadedEpoch === this.epoch;
  }

  get(key: string): Value | undefined {
    return this.copy.get(key)?.value;
  }

  values(): Value[] {
    return Array.from(this.copy.values(), ({ value }) => value);
  }

  /** Resolves once the copy has all that was stored before this call. */
  async catchUp(): Promise<void> {
    this.wanted = true;
    const { epoch } = this;
    if (this.following?.epoch !== epoch) {
      this.following?.follower.then((follower) => follower.stop()).catch(() => {});
      const following = (this.following = { epoch, follower: this.load(epoch) });
      following.follower.catch(() => this.following === following && (this.following = undefined));
    }
    await (await this.following.follower).catchUp();
    if (this.epoch !== epoch) await this.catchUp();
  }

  /** Asks storage, for a decision that rests on the answer. */
  async fetch(key: string): Promise<Value | undefined> {
    const before = this.copy.get(key);
    const stored = await this.bucket.get(key);
    if (stored) this.apply(stored);
    else if (before) this.forget(key, before.revision);
    return this.get(key);
  }

  /** As `Bucket.update`. */
  async update(key: string, change: Change, urgent = false): Promise<Stored | undefined> {
    await this.inPresentEpoch();
    const stored = await this.bucket.update(key, change, urgent);
    if (stored) await this.announce(stored);
    return stored;
  }

  /** Writes over whatever is there. If it throws, that may have been done all the same. */
  async put(key: string, value: Uint8Array): Promise<void> {
    const written = await this.bucket.put(key, value);
    if (written.state !== "stored") throw written.error;
    await this.announce({ key, value, revision: written.sequence, storedAtMs: this.bucket.stream.seenAtMs + 1 });
  }

  /** Writes over one version only. If another write came first, the copy takes that. */
  async replace(key: string, value: Uint8Array, over: number): Promise<void> {
    if (await this.inPresentEpoch()) return;
    const stored = await this.bucket.swap(key, value, over);
    await (stored ? this.announce(stored) : this.fetch(key));
  }

  /** Removes a key as the copy has it, unless it has been written since. */
  async remove(key: string): Promise<void> {
    const copied = this.copy.get(key);
    if (copied?.epoch !== this.epoch) return;
    const { revision, epoch } = copied;
    await this.bucket.remove(key, revision);
    this.forget(key, revision);
    this.bucket.stream.bus.publish(this.subject, encode(BucketChangeSchema, { epoch, key, revision, removed: true }));
  }

  /** What must be written back comes before any other write. Resolves to whether it had to wait for that. */
  private async inPresentEpoch(): Promise<boolean> {
    await this.bucket.stream.verified();
    if (!this.options.writeBack || this.isCurrent) return false;
    await this.catchUp();
    return true;
  }

  private get epoch(): string {
    return this.host.store.installation.epoch;
  }

  private async announce(stored: Stored): Promise<void> {
    this.apply(stored);
    const message = encode(BucketChangeSchema, { epoch: this.epoch, ...stored });
    if (this.options.confirmed) await this.host.leases.tellOthers(this.subject, message);
    else this.bucket.stream.bus.publish(this.subject, message);
  }

  /** Revisions of different epochs say nothing about each other. */
  private apply(stored: Stored, epoch = this.epoch): void {
    const { key, revision, storedAtMs } = stored;
    const earlier = this.copy.get(key);
    if (earlier?.epoch === epoch && earlier.revision >= revision) {
      if (earlier.revision === revision)
        this.copy.set(key, { ...earlier, storedAtMs: Math.max(storedAtMs, earlier.storedAtMs) });
      return;
    }
    if (earlier && earlier.epoch !== epoch && this.options.writeBack && isLost(earlier, stored)) return;
    this.take(stored, epoch, earlier);
  }

  private take(stored: Stored, epoch: string, earlier: Copied<Value> | undefined): void {
    const { key, revision, storedAtMs } = stored;
    const value = this.options.read(stored);
    this.copy.set(key, { value, revision, storedAtMs, epoch });
    this.changes.notify({ key, value, earlier: earlier?.value });
  }

  private forget(key: string, through: number): void {
    const earlier = this.copy.get(key);
    if (!earlier || earlier.revision > through || (earlier.epoch !== this.epoch && through < Infinity)) return;
    this.copy.delete(key);
    this.changes.notify({ key, value: undefined, earlier: earlier.value });
  }

  private async load(epoch: string): Promise<Follower> {
    const { bucket } = this;
    const older = (): [string, Copied<Value>][] => [...this.copy].filter(([, copied]) => copied.epoch !== epoch);
    if (this.options.writeBack && older().length > 0) {
      const all = await bucket.all();
      for (const [key, copied] of older()) {
        if (!isLost(copied, all.get(key))) continue;
        const stored = await bucket.swap(key, this.options.writeBack(copied.value), all.get(key)?.revision ?? 0, true);
        if (stored) this.take(stored, epoch, copied);
      }
    }
    const source = {
      read: (after: number) => bucket.stream.scan(subjectsOf(bucket.stream.kind), after),
      hear: () => () => {},
      seenAtMs: () => 0,
    };
    const take = (entry: Entry): void => void (epoch === this.epoch && this.apply(bucket.storedIn(entry), epoch));
    const follower = new Follower(source, 0, take, undefined);
    await follower.catchUp();
    if (epoch === this.epoch) for (const [key] of older()) this.forget(key, Infinity);
    this.loadedEpoch = epoch;
    return follower;
  }
}

/** Whether the store has gone back to before the version that was copied. */
const isLost = (copied: Copied<unknown>, stored: Stored | undefined): boolean =>
  !stored || (stored.revision < copied.revision && stored.storedAtMs <= copied.storedAtMs);
