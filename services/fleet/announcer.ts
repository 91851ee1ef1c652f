import { LRUCache } from "lru-cache";
import { Changes } from "../../core/changes.ts";
import type { Clock } from "../../core/clock.ts";
import { type Deferred, deferred } from "../../core/deferred.ts";
import { decode, encode } from "../../core/wire.ts";
import { AnnouncementSchema, type DeviceRecord, type Lease } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Bus } from "../bus/bus.ts";
import { subjects } from "../bus/subjects.ts";
import { deviceKey, type FleetCopy } from "./fleet-copy.ts";
import type { Leases } from "../bus/leases.ts";

/**
 * Announcements go out at once when they are rare. When they are not, they are spaced by the number of processes that hear
 * them, so that none hears more than about 100 a second. Statuses that nobody waits for also gather for longer, the more of
 * them the last batch had.
 */
const SPACING_MS = { aProcess: 10, aStatus: 1, longest: 200 };
const RECORDS_A_MESSAGE = 500;
const ASK_AGAIN_MS = 3000;
const MOST_PROCESSES = 10_000;

const withoutProfile = (record: DeviceRecord): DeviceRecord => ({ ...record, profile: undefined });

function afterThisTurn(task: () => void): () => void {
  const immediate = setImmediate(task);
  return () => clearImmediate(immediate);
}

/** Keeps the copies of all processes alike, over core NATS: changes in batches, and a snapshot after any gap. */
export class Announcer {
  /** A snapshot has been applied. */
  readonly snapshots = new Changes();
  private batch = new Map<string, DeviceRecord>();
  /** Records whose status has changed in place. Each goes out as it is by then. */
  private statuses = new Set<DeviceRecord>();
  private confirmed: Deferred | undefined;
  private spacingMs = { changes: 0, statuses: 0 };
  private nextFlush: { spacingMs: number; cancel(): void } | undefined;
  private lastSentAt = -Infinity;
  /**
   * For each other process, the announcement up to which none is missing. It outlasts a lease, so that a dispatcher that was
   * too busy to renew its own is not asked for a snapshot by everyone.
   */
  private readonly heard = new LRUCache<string, number>({ max: MOST_PROCESSES });
  private readonly askedAt = new Map<string, number>();

  constructor(
    private readonly copy: FleetCopy,
    private readonly leases: Leases,
    private readonly bus: Bus,
    private readonly clock: Clock,
  ) {
    const { id } = leases.self;
    bus.subscribe(subjects.announcements, (message, respond) => {
      const { writer, sequence, records } = decode(AnnouncementSchema, message);
      for (const record of records) copy.apply(record);
      if (sequence === (this.heard.get(writer) ?? 0) + 1) this.heard.set(writer, sequence);
      respond(id);
    });
    bus.subscribe(subjects.toProcess(id, "snapshot-requests"), (asker) =>
      this.sendSnapshot(Buffer.from(asker).toString()),
    );
    bus.subscribe(subjects.toProcess(id, "snapshots"), (message) => {
      const { writer, sequence, records } = decode(AnnouncementSchema, message);
      for (const record of records) copy.apply(record);
      if (sequence === 0) return;
      this.heard.set(writer, sequence);
      this.askedAt.delete(writer);
      this.snapshots.notify();
    });
    leases.renewals.listen((lease) => this.askIfBehind(lease));
    leases.changes.listen(() => {
      for (const peer of this.askedAt.keys()) if (!leases.isAlive(peer)) this.askedAt.delete(peer);
    });
  }

  /** Whether this process has all that the others are known to have announced. */
  get caughtUp(): boolean {
    return this.leases.others().every((lease) => !this.isBehind(lease));
  }

  /** Sends a change with the next batch. The profile is sent only if it is new. */
  announce(record: DeviceRecord, newProfile: boolean): void {
    this.flushAfter(this.spacingMs.changes);
    const key = deviceKey(record.tenant, record.id);
    this.batch.set(key, newProfile || this.batch.get(key)?.profile ? record : withoutProfile(record));
  }

  announceStatus(record: DeviceRecord, awaited: boolean): void {
    this.flushAfter(awaited ? this.spacingMs.changes : this.spacingMs.statuses);
    this.statuses.add(record);
  }

  /** Resolves once every live process has applied the next batch, or has had its chance to. */
  confirmation(): Promise<void> {
    return this.batch.size === 0 ? Promise.resolve() : (this.confirmed ??= deferred()).promise;
  }

  flush(): void {
    const { confirmed } = this;
    const records = [...this.batch.values(), ...Array.from(this.statuses, withoutProfile)];
    const { aProcess, aStatus, longest } = SPACING_MS;
    const changes = Math.min(aProcess * this.leases.others().length, longest);
    this.spacingMs = { changes, statuses: Math.max(changes, Math.min(aStatus * this.statuses.size, longest)) };
    this.nextFlush?.cancel();
    this.nextFlush = undefined;
    this.batch = new Map();
    this.statuses = new Set();
    this.confirmed = undefined;
    this.lastSentAt = this.clock.monotonic();
    for (let at = 0; at < records.length; at += RECORDS_A_MESSAGE) {
      const message = this.encoded(++this.leases.announced, records.slice(at, at + RECORDS_A_MESSAGE));
      if (confirmed && at + RECORDS_A_MESSAGE >= records.length) {
        void this.leases.tellOthers(subjects.announcements, message).then(() => confirmed.resolve());
      } else this.bus.publish(subjects.announcements, message);
    }
  }

  /** Has the next batch sent this long after the last one, unless it is due sooner. */
  private flushAfter(spacingMs: number): void {
    if (this.nextFlush && this.nextFlush.spacingMs <= spacingMs) return;
    this.nextFlush?.cancel();
    const waitMs = this.lastSentAt + spacingMs - this.clock.monotonic();
    const flush = (): void => this.flush();
    this.nextFlush = { spacingMs, cancel: waitMs > 0 ? this.clock.after(waitMs, flush) : afterThisTurn(flush) };
  }

  /** Only the last message has a sequence, so that it marks the end. */
  private sendSnapshot(asker: string): void {
    const records = this.copy.writtenBy(this.leases.self.id);
    const subject = subjects.toProcess(asker, "snapshots");
    while (records.length > 0) this.bus.publish(subject, this.encoded(0, records.splice(-RECORDS_A_MESSAGE)));
    this.bus.publish(subject, this.encoded(this.leases.announced, []));
  }

  private encoded(sequence: number, records: DeviceRecord[]): Uint8Array {
    return encode(AnnouncementSchema, { writer: this.leases.self.id, sequence, records });
  }

  private isBehind({ processId, announced }: Lease): boolean {
    return announced > (this.heard.get(processId) ?? 0);
  }

  private askIfBehind(lease: Lease): void {
    const now = this.clock.monotonic();
    if (!this.isBehind(lease) || now - (this.askedAt.get(lease.processId) ?? -Infinity) < ASK_AGAIN_MS) return;
    this.askedAt.set(lease.processId, now);
    this.bus.publish(subjects.toProcess(lease.processId, "snapshot-requests"), Buffer.from(this.leases.self.id));
  }
}
