import { type Clock, pause } from "../../core/clock.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import type { DeviceRecord } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Leases } from "../bus/leases.ts";
import type { Platform } from "../service.ts";
import { Announcer } from "./announcer.ts";
import { FleetCopy, OVERRULING_CHANGE } from "./fleet-copy.ts";
import type { KnownDevice } from "./known-device.ts";
import { OperatorLabels } from "./operator-labels.ts";
import { RecordKeeper } from "./record-keeper.ts";

/** How long a starting process listens for the others' leases, and then waits for their snapshots. */
const LISTEN_MS = 50;
const SNAPSHOT_WAIT_MS = 5000;

/** The fleet as one process has it: a copy to read, and changes that reach all other processes and the bucket. */
export class Fleet {
  readonly copy: FleetCopy;
  readonly labels: OperatorLabels;
  private readonly announcer: Announcer;
  private readonly keeper: RecordKeeper;
  private readonly leases: Leases;
  private readonly clock: Clock;

  constructor(platform: Pick<Platform, "leases" | "bus" | "store" | "clock" | "log">) {
    ({ leases: this.leases, clock: this.clock } = platform);
    this.copy = new FleetCopy(this.leases);
    this.labels = new OperatorLabels(this.copy, platform);
    this.announcer = new Announcer(this.copy, this.leases, platform.bus, this.clock);
    this.keeper = new RecordKeeper(this.copy, platform);
  }

  /** Fills the copy from the bucket and from the other processes. */
  async load(signal: AbortSignal): Promise<void> {
    this.leases.join();
    await Promise.all([this.keeper.load(), pause(this.clock, LISTEN_MS, signal)]);
    await withTimeLimit(timeLimit(this.clock, SNAPSHOT_WAIT_MS, signal), (limit) =>
      this.announcer.snapshots.until(() => this.announcer.caughtUp, limit),
    );
  }

  /** Makes a change. Resolves once every live process has it, so that whoever is told next can read it anywhere. */
  write(record: DeviceRecord): Promise<void> {
    this.change(record, "soon");
    return this.announcer.confirmation();
  }

  /** Makes a change that nobody waits for and that may be lost in a crash. */
  writeLazily(record: DeviceRecord): void {
    this.change(record, "lazily");
  }

  /** Like `writeLazily`, for a new status of a device that this process holds. Its location must be as before. */
  writeStatus(device: KnownDevice, statusJson: string, awaited: boolean): void {
    device.setStatus(statusJson, device.record.change + 1, this.clock.now());
    this.announcer.announceStatus(device.record, awaited);
    this.keeper.keep(device.record, "lazily");
  }

  /** Changes the record of a device that this process does not hold. The device's next attach outranks this. */
  overrule(record: DeviceRecord, changes: { forgotten?: boolean; lastSeenAtMs?: number }): Promise<void> {
    const change = Math.max(record.change + 1, OVERRULING_CHANGE);
    return this.write({ ...record, ...changes, attached: false, change });
  }

  async stop(signal: AbortSignal): Promise<void> {
    this.announcer.flush();
    await this.keeper.stop(signal);
  }

  private change(changed: DeviceRecord, when: "soon" | "lazily"): void {
    const record = { ...changed, writer: this.leases.self.id };
    const earlier = this.copy.recordOf(record.tenant, record.id);
    this.announcer.announce(record, earlier?.generation !== record.generation || earlier.writer !== record.writer);
    this.copy.apply(record);
    this.keeper.keep(record, when);
  }
}
