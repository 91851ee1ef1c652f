import { checkFormat } from "../../../core/format.ts";
import { decode, encode } from "../../../core/wire.ts";
import { type ScheduleRecord, ScheduleRecordSchema } from "../../../proto/gen/fleetcall/store/v1/schedules_pb.ts";
import type { Schedule } from "../../../proto/gen/fleetcall/v1/schedules_pb.ts";
import type { Stored } from "../../store/bucket.ts";
import { Replica } from "../../store/replica.ts";
import { bucketKey, tenantOfKey } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";

/** One version of a schedule's record. */
export interface Page {
  readonly key: string;
  readonly tenant: string;
  readonly revision: number;
  readonly record: ScheduleRecord;
  readonly schedule: Schedule;
}

function pageOf({ key, value, revision }: Stored): Page {
  const record = checkFormat(decode(ScheduleRecordSchema, value), "A schedule");
  return { key, tenant: tenantOfKey(key), revision, record, schedule: record.schedule! };
}

export function withSchedule(record: ScheduleRecord, changes: Partial<Schedule>): ScheduleRecord {
  return { ...record, schedule: { ...record.schedule!, ...changes } };
}

export function ended(record: ScheduleRecord, endReason: string, endedAtMs: number): ScheduleRecord {
  return withSchedule(record, { state: "ended", endReason, endedAtMs, nextAtMs: undefined });
}

/** A tick that was claimed may have fired in the history that is lost, so it counts as run and is not fired again. */
function writeBack({ record, schedule }: Page): Uint8Array {
  const runs = schedule.runs + Number(record.claimedAtMs !== undefined);
  const nextAtMs = runs === schedule.timetable!.count ? undefined : schedule.nextAtMs;
  return encode(ScheduleRecordSchema, withSchedule({ ...record, claimedAtMs: undefined }, { runs, nextAtMs }));
}

/** The schedules in storage, with a copy in every dispatcher. */
export class ScheduleBook extends Replica<Page> {
  constructor(platform: Platform) {
    super(platform.store.schedules, platform, { read: pageOf, writeBack });
  }

  find(tenant: string, id: string): Page | undefined {
    return this.get(bucketKey(tenant, id));
  }

  /** `change` may be asked more than once, and leaves the schedule alone by giving nothing. */
  async change(
    tenant: string,
    id: string,
    change: (page: Page | undefined) => ScheduleRecord | undefined,
  ): Promise<Page | undefined> {
    await this.update(bucketKey(tenant, id), (earlier) => {
      const record = change(earlier && pageOf(earlier));
      return record && encode(ScheduleRecordSchema, record);
    });
    return this.find(tenant, id);
  }

  async forgetEnded(beforeMs: number): Promise<void> {
    for (const { key } of this.values())
      if ((this.get(key)?.schedule.endedAtMs ?? Infinity) < beforeMs) await this.remove(key);
  }
}
