import { Backoff } from "../../core/backoff.ts";
import { Changes } from "../../core/changes.ts";
import { type Clock, every } from "../../core/clock.ts";
import { checkFormat } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import { type DeviceRecord, DeviceRecordSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Bucket } from "../bus/bucket.ts";
import { bucketKey } from "../bus/subjects.ts";
import { deviceKey, type FleetCopy, isNewer } from "./fleet-copy.ts";

const LAZY_MS = 60_000;
const WRITES_AT_ONCE = 32;

type Name = Pick<DeviceRecord, "tenant" | "id">;

/** Writes this process's changes to the bucket, behind the scenes, so that no call waits for a disk. */
export class RecordKeeper {
  private readonly due = new Map<string, Name>();
  private readonly lazy = new Map<string, Name>();
  private readonly progress = new Changes();
  private writing = false;
  private readonly stopping = new AbortController();
  private readonly stopTicking: () => void;

  constructor(
    private readonly copy: FleetCopy,
    private readonly bucket: Bucket,
    private readonly processId: string,
    private readonly clock: Clock,
  ) {
    this.stopTicking = every(clock, LAZY_MS, () => this.writeLazy());
  }

  /** Applies every stored record to the copy. */
  async load(): Promise<void> {
    await this.bucket.forEach(({ value }) => {
      const stored = checkFormat(decode(DeviceRecordSchema, value), "A device's record");
      this.copy.apply(stored);
      const latest = this.copy.recordOf(stored.tenant, stored.id);
      if (latest?.writer === this.processId && isNewer(latest, stored)) this.keep(latest, "soon");
    });
  }

  keep({ tenant, id }: Name, when: "soon" | "lazily"): void {
    (when === "soon" ? this.due : this.lazy).set(deviceKey(tenant, id), { tenant, id });
    if (when === "soon" && !this.writing) void this.writeDue();
  }

  /** Writes what is left, until `signal` aborts. */
  async stop(signal: AbortSignal): Promise<void> {
    this.stopTicking();
    this.writeLazy();
    await this.progress.until(() => !this.writing, signal);
    this.stopping.abort();
  }

  private writeLazy(): void {
    for (const name of this.lazy.values()) this.keep(name, "soon");
    this.lazy.clear();
  }

  private async writeDue(): Promise<void> {
    this.writing = true;
    const backoff = new Backoff(this.clock);
    while (this.due.size > 0 && !this.stopping.signal.aborted) {
      const writes = [];
      for (const [key, name] of this.due) {
        this.due.delete(key);
        this.lazy.delete(key);
        if (writes.push(this.write(name)) === WRITES_AT_ONCE) break;
      }
      if ((await Promise.all(writes)).includes(false)) await backoff.wait(this.stopping.signal);
      else backoff.reset();
    }
    this.writing = false;
    this.progress.notify();
  }

  private async write(name: Name): Promise<boolean> {
    const record = this.copy.recordOf(name.tenant, name.id);
    // A later change by another process is that process's to write.
    if (record && record.writer !== this.processId) return true;
    const key = bucketKey(name.tenant, name.id);
    try {
      if (!record || record.forgotten) await this.bucket.remove(key);
      else await this.bucket.put(key, encode(DeviceRecordSchema, record));
      return true;
    } catch {
      this.keep(name, "soon");
      return false;
    }
  }
}
