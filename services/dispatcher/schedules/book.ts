import { Changes } from "../../../core/changes.ts";
import { checkFormat } from "../../../core/format.ts";
import { decode, encode } from "../../../core/wire.ts";
import { type ScheduleRecord, ScheduleRecordSchema } from "../../../proto/gen/fleetcall/store/v1/schedules_pb.ts";
import type { Schedule } from "../../../proto/gen/fleetcall/v1/schedules_pb.ts";
import type { Stored } from "../../bus/bucket.ts";
import { BucketFeed } from "../../bus/bucket-feed.ts";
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

/** The schedules in storage, with a copy in every dispatcher. */
export class ScheduleBook {
  /** Each page that was news. */
  readonly changes = new Changes<Page>();
  private readonly pages = new Map<string, Page>();
  private readonly feed: BucketFeed;

  constructor(private readonly platform: Platform) {
    const { storage, bus, clock } = platform;
    this.feed = new BucketFeed(storage.schedules, bus, clock, (stored) => this.note(pageOf(stored)));
  }

  catchUp(): Promise<void> {
    return this.feed.catchUp();
  }

  get(tenant: string, id: string): Page | undefined {
    return this.pages.get(bucketKey(tenant, id));
  }

  all(): Page[] {
    return [...this.pages.values()];
  }

  /** `change` may be asked more than once, and leaves the schedule alone by giving nothing. */
  async update(
    tenant: string,
    id: string,
    change: (page: Page | undefined) => ScheduleRecord | undefined,
  ): Promise<Page | undefined> {
    const stored = await this.platform.storage.schedules.update(bucketKey(tenant, id), (earlier) => {
      const record = change(earlier && pageOf(earlier));
      return record && encode(ScheduleRecordSchema, record);
    });
    if (stored) this.feed.announce(stored);
    return this.get(tenant, id);
  }

  /** Writes over one version only. If another dispatcher came first, the copy catches up with that. */
  async replace({ key, revision: earlier }: Page, record: ScheduleRecord): Promise<void> {
    const value = encode(ScheduleRecordSchema, record);
    const revision = await this.platform.storage.schedules.swap(key, value, earlier);
    if (revision !== undefined) return this.feed.announce({ key, value, revision });
    const stored = await this.platform.storage.schedules.get(key);
    if (stored) this.note(pageOf(stored));
    else this.pages.delete(key);
  }

  async forgetEnded(beforeMs: number): Promise<void> {
    for (const { key, revision, schedule } of this.all()) {
      if ((schedule.endedAtMs ?? Infinity) >= beforeMs) continue;
      await this.platform.storage.schedules.remove(key, revision);
      this.pages.delete(key);
    }
  }

  private note(page: Page): void {
    if ((this.pages.get(page.key)?.revision ?? 0) >= page.revision) return;
    this.pages.set(page.key, page);
    this.changes.notify(page);
  }
}
