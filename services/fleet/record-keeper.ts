import { every } from "../../core/clock.ts";
import { checkFormat } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import { type DeviceRecord, DeviceRecordSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { bucketKey } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";
import type { Stored } from "../store/bucket.ts";
import { failedWrite, type Written } from "../store/jetstream.ts";
import { Replica } from "../store/replica.ts";
import { Writer } from "../store/writer.ts";
import { deviceKey, type FleetCopy, isNewer } from "./fleet-copy.ts";

const LAZY_MS = 60_000;
const WRITES_AT_ONCE = 32;
const DONE: Written = { state: "stored", sequence: 0 };

type Name = Pick<DeviceRecord, "tenant" | "id">;

/** Writes this process's changes to the bucket, behind the scenes, so that no call waits for a disk. */
export class RecordKeeper {
  private readonly replica: Replica<void>;
  private readonly writer: Writer<Name>;
  /** A device waits for the writer once, however often it changes. */
  private readonly due = new Set<string>();
  /** For each tenant, the ids of the devices that are written with the next round. */
  private readonly lazy = new Map<string, Set<string>>();

  constructor(
    private readonly copy: FleetCopy,
    private readonly platform: Pick<Platform, "leases" | "bus" | "store" | "clock" | "log">,
  ) {
    const { store, bus, leases, clock } = platform;
    // Live processes announce their changes, so the bucket is read only for those that ended while this one was cut off.
    this.replica = new Replica(store.devices, platform, { read: (stored) => this.take(stored), passive: true });
    let behind = false;
    bus.reconnections.listen(() => (behind = true));
    store.history.looks.listen(
      () =>
        behind &&
        void this.replica.catchUp().then(
          () => (behind = false),
          () => {},
        ),
    );
    store.installation.newEpochs.listen(() => {
      for (const { record } of copy.devices())
        if (record.writer === leases.self.id || leases.leads) this.keep(record, "soon");
    });
    this.writer = new Writer(clock, {
      capacityBytes: Infinity,
      batchBytes: Infinity,
      writesAtOnce: WRITES_AT_ONCE,
      prepare:
        ([name], key) =>
        () =>
          this.write(name!, key),
    });
    every(clock, LAZY_MS, () => this.writeLazy());
  }

  /** Applies every stored record to the copy. */
  load(): Promise<void> {
    return this.replica.catchUp();
  }

  keep({ tenant, id }: Name, when: "soon" | "lazily"): void {
    if (when === "lazily") {
      if (!this.lazy.get(tenant)?.add(id)) this.lazy.set(tenant, new Set([id]));
      return;
    }
    const key = deviceKey(tenant, id);
    if (this.due.has(key)) return;
    this.due.add(key);
    this.writer.add(tenant, key, { tenant, id }, 1);
  }

  /** Writes what is left, until `signal` aborts. */
  stop(signal: AbortSignal): Promise<void> {
    this.writeLazy();
    return this.writer.flushed(signal);
  }

  private take({ value }: Stored): void {
    const stored = checkFormat(decode(DeviceRecordSchema, value), "A device's record");
    this.copy.apply(stored);
    const latest = this.copy.recordOf(stored.tenant, stored.id);
    if (latest?.writer === this.platform.leases.self.id && isNewer(latest, stored)) this.keep(latest, "soon");
  }

  private writeLazy(): void {
    for (const [tenant, ids] of this.lazy) for (const id of ids) this.keep({ tenant, id }, "soon");
    this.lazy.clear();
  }

  private async write({ tenant, id }: Name, laneKey: string): Promise<Written> {
    const { store, leases, bus, log } = this.platform;
    this.due.delete(laneKey);
    this.lazy.get(tenant)?.delete(id);
    const record = this.copy.recordOf(tenant, id);
    // A later change by another process is that process's to write.
    if (record && record.writer !== leases.self.id && leases.isAlive(record.writer)) return DONE;
    if (!record || record.forgotten) return store.devices.remove(bucketKey(tenant, id)).then(() => DONE, failedWrite);
    const bytes = encode(DeviceRecordSchema, record);
    if (bytes.length <= bus.limit.record) return store.devices.put(bucketKey(tenant, id), bytes);
    // It was taken in under a higher limit. To try again would change nothing.
    log.warn(
      { tenant, device: id, bytes: bytes.length },
      "a device's record is too large for max_payload to be stored",
    );
    return DONE;
  }
}
