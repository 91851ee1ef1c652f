import { LRUCache } from "lru-cache";
import { Changes } from "../../core/changes.ts";
import { FleetIndex } from "../../core/fleet/fleet-index.ts";
import type { DeviceRecord } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { type Assigned, KnownDevice } from "./known-device.ts";
import type { Leases } from "../bus/leases.ts";

/** Outranks any change that a device's own dispatcher makes within a generation. */
export const OVERRULING_CHANGE = 2 ** 31;

export const deviceKey = (tenant: string, id: string): string => `${tenant}/${id}`;

export function isNewer(record: DeviceRecord, than: DeviceRecord): boolean {
  if (record.generation !== than.generation) return record.generation > than.generation;
  return record.change === than.change ? record.writer > than.writer : record.change > than.change;
}

/** This process's copy of the fleet. Records can arrive in any order and any number of times. */
export class FleetCopy {
  /** Each record that was news, after it is applied. A change of nothing but the status is left out. */
  readonly changes = new Changes<DeviceRecord>();
  /** The record of a device whose labels an operator has changed. */
  readonly relabelled = new Changes<DeviceRecord>();
  /** Another process has taken a device's dispatcher for dead, but this one still hears it. */
  readonly disputes = new Changes<DeviceRecord>();
  /** No function has had a longer time-out of its own, so most calls need not look for one. */
  longestTimeoutMs = 0;
  /** Those records wait here, and count only once that dispatcher falls silent here too. */
  private readonly disputed = new Map<string, DeviceRecord>();
  private readonly tenants = new Map<string, FleetIndex<KnownDevice>>();
  /** By device key. It outlasts the device's record, for a device that comes back. */
  private readonly assigned = new Map<string, Assigned>();
  /** Keeps a forgotten device from coming back through an older record that was still on its way. */
  private readonly forgotten = new LRUCache<string, DeviceRecord>({ max: 50_000 });

  constructor(private readonly leases: Pick<Leases, "isAlive" | "changes">) {
    leases.changes.listen(() => {
      const records = [...this.disputed.values()];
      this.disputed.clear();
      for (const record of records) this.apply(record);
    });
  }

  index(tenant: string): FleetIndex<KnownDevice> {
    let index = this.tenants.get(tenant);
    if (!index) this.tenants.set(tenant, (index = new FleetIndex()));
    return index;
  }

  get(tenant: string, id: string): KnownDevice | undefined {
    return this.tenants.get(tenant)?.get(id);
  }

  /** The latest record of a device, even if that says it is forgotten. */
  recordOf(tenant: string, id: string): DeviceRecord | undefined {
    return this.get(tenant, id)?.record ?? this.forgotten.get(deviceKey(tenant, id));
  }

  *devices(): Generator<KnownDevice> {
    for (const index of this.tenants.values()) yield* index.all();
  }

  writtenBy(processId: string): DeviceRecord[] {
    const records = [...Array.from(this.devices(), ({ record }) => record), ...this.forgotten.values()];
    return records.filter(({ writer }) => writer === processId);
  }

  assignedTo(tenant: string, id: string): Assigned | undefined {
    return this.assigned.size === 0 ? undefined : this.assigned.get(deviceKey(tenant, id));
  }

  relabel(tenant: string, id: string, assigned: Assigned | undefined): void {
    if (assigned) this.assigned.set(deviceKey(tenant, id), assigned);
    else this.assigned.delete(deviceKey(tenant, id));
    const earlier = this.get(tenant, id);
    if (!earlier) return;
    this.index(tenant).put(new KnownDevice(earlier.record, earlier.profile, this.leases, earlier, assigned));
    this.relabelled.notify(earlier.record);
  }

  apply(record: DeviceRecord): void {
    const { tenant, id } = record;
    const earlier = this.get(tenant, id);
    const latest = earlier?.record ?? this.forgotten.get(deviceKey(tenant, id));
    if (latest && !isNewer(record, latest)) return;
    if (earlier?.differsOnlyInStatus(record))
      return earlier.setStatus(record.statusJson, record.change, record.lastSeenAtMs);
    const overrules = record.change >= OVERRULING_CHANGE && record.generation === latest?.generation;
    if (overrules && latest.attached && this.leases.isAlive(latest.writer)) {
      this.disputed.set(deviceKey(tenant, id), record);
      return this.disputes.notify(record);
    }
    if (record.forgotten) {
      this.index(tenant).remove(id);
      this.forgotten.set(deviceKey(tenant, id), { ...record, profile: undefined, statusJson: "" });
    } else {
      record.profile ??= earlier?.record.generation === record.generation ? earlier.profile : undefined;
      // The announcement with the profile was lost. The gap brings a snapshot, which has it.
      if (!record.profile) return;
      if (latest?.forgotten) this.forgotten.delete(deviceKey(tenant, id));
      const device = new KnownDevice(record, record.profile, this.leases, earlier, this.assignedTo(tenant, id));
      for (const { timeoutMs = 0 } of device.functions)
        this.longestTimeoutMs = Math.max(this.longestTimeoutMs, timeoutMs);
      this.index(tenant).put(device);
    }
    this.changes.notify(record);
  }
}
