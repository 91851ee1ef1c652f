import type { Labels } from "../../core/device.ts";
import { checkFormat, STORE_FORMAT } from "../../core/format.ts";
import { labelsFromJson, labelsToJson } from "../../core/labels.ts";
import { decode, encode } from "../../core/wire.ts";
import { type LabelRecord, LabelRecordSchema } from "../../proto/gen/fleetcall/store/v1/labels_pb.ts";
import { bucketKey } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";
import { Replica } from "../store/replica.ts";
import type { FleetCopy } from "./fleet-copy.ts";

const recordIn = (bytes: Uint8Array): LabelRecord => checkFormat(decode(LabelRecordSchema, bytes), "A device's labels");

/** Stores the labels that operators give to devices, and keeps them current in this process's copy of the fleet. */
export class OperatorLabels {
  private readonly records: Replica<LabelRecord>;

  constructor(
    copy: FleetCopy,
    private readonly platform: Pick<Platform, "store" | "leases" | "clock">,
  ) {
    this.records = new Replica(platform.store.labels, platform, {
      read: ({ value }) => recordIn(value),
      writeBack: (record) => encode(LabelRecordSchema, record),
      confirmed: true,
    });
    this.records.changes.listen(({ value, earlier }) => {
      const { tenant, deviceId } = (value ?? earlier)!;
      copy.relabel(tenant, deviceId, value && { labels: labelsFromJson(value.labelsJson), stopIds: value.stopIds });
    });
  }

  load(): Promise<void> {
    return this.records.catchUp();
  }

  /**
   * Stores what `change` makes of a device's labels, and resolves once every process has that. `stopIds` are the stops that
   * cover the device now.
   */
  async update(tenant: string, deviceId: string, change: (labels: Labels) => Labels, stopIds: string[]): Promise<void> {
    await this.records.update(bucketKey(tenant, deviceId), (stored) => {
      const before = (stored && recordIn(stored.value).labelsJson) || "{}";
      const labelsJson = labelsToJson(change(labelsFromJson(before)));
      if (labelsJson === before) return undefined;
      const changedAtMs = this.platform.clock.now();
      return encode(LabelRecordSchema, { format: STORE_FORMAT, tenant, deviceId, labelsJson, stopIds, changedAtMs });
    });
  }

  /** Removes the records that have had no labels since before a time, unless they keep a device under a stop. */
  async forgetEmpty(beforeMs: number, isStanding: (tenant: string, stopId: string) => boolean): Promise<void> {
    for (const { tenant, deviceId, labelsJson, stopIds, changedAtMs } of this.records.values()) {
      if (labelsJson === "{}" && changedAtMs < beforeMs && !stopIds.some((id) => isStanding(tenant, id)))
        await this.records.remove(bucketKey(tenant, deviceId));
    }
  }
}
