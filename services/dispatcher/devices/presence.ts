import { create } from "@bufbuild/protobuf";
import { every, pause } from "../../../core/clock.ts";
import { isShown } from "../../../core/fleet/conflict.ts";
import type { LocatedStatus } from "../../../core/fleet/status.ts";
import { STORE_FORMAT } from "../../../core/format.ts";
import { type DeviceRecord, DeviceRecordSchema, type Profile } from "../../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { ClockOffset } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { Attached } from "./attached.ts";
import type { Session } from "./session.ts";

const SWEEP_MS = 30_000;
const SWEEP_AGAIN_MS = 1000;
/** How long the others have to answer a roll call. */
const ROLL_CALL_MS = 500;

function differs(known: ClockOffset | undefined, { offsetMs, uncertaintyMs }: ClockOffset): boolean {
  if (!Number.isFinite(offsetMs + uncertaintyMs)) return false;
  if (!known) return true;
  return Math.abs(known.offsetMs - offsetMs) > Math.max(2, uncertaintyMs) || uncertaintyMs < known.uncertaintyMs / 4;
}

/** Keeps the fleet's records true to the streams that this dispatcher holds, and tidies up after dead dispatchers. */
export class Presence {
  private sweeping = false;

  constructor(
    private readonly platform: Pick<Platform, "fleet" | "leases" | "clock" | "store" | "guards">,
    private readonly attached: Attached,
    private readonly events: EventSink,
  ) {
    const { fleet, leases, clock } = platform;
    fleet.copy.changes.listen((record) => record.writer !== leases.self.id && this.reconcile(record));
    fleet.copy.disputes.listen((record) => this.reassert(record));
    leases.changes.listen(() => void this.sweep());
    every(clock, SWEEP_MS, () => void this.sweep());
  }

  /** Resolves once every process can find the device. */
  arrive(session: Session, profile: Profile, statusJson: string): Promise<void> {
    const { fleet, clock, leases } = this.platform;
    const { tenant } = session.principal;
    const { id } = session;
    const earlier = fleet.copy.recordOf(tenant, id);
    const nowMs = clock.now();
    session.generation = Math.max(nowMs, (earlier?.generation ?? 0) + 1);
    const replaced = this.attached.add(session);
    const record = create(DeviceRecordSchema, {
      format: STORE_FORMAT,
      tenant,
      id,
      generation: session.generation,
      writer: leases.self.id,
      attached: true,
      statusJson,
      lastSeenAtMs: nowMs,
      clock: replaced === session ? earlier?.clock : undefined,
      conflict: isShown(earlier?.conflict, nowMs) ? earlier?.conflict : undefined,
      stopIds: earlier && this.stopsOn(earlier),
      profile,
    });
    const known = fleet.write(record);
    if (replaced && replaced !== session) this.replace(replaced, profile.bootId);
    if (!earlier?.attached) this.events.lifecycle(fleet.copy.get(tenant, id)!, "device_online");
    return known;
  }

  /** Writes the record of a device that is not attached. It emits no event, and keeps the time when it was last seen. */
  recordOffline({ principal: { tenant }, id }: Session, profile: Profile, statusJson: string): Promise<void> {
    const { fleet, clock, leases } = this.platform;
    const earlier = fleet.copy.recordOf(tenant, id);
    const nowMs = clock.now();
    return fleet.write(
      create(DeviceRecordSchema, {
        format: STORE_FORMAT,
        tenant,
        id,
        generation: Math.max(nowMs, (earlier?.generation ?? 0) + 1),
        writer: leases.self.id,
        forgotten: profile.ephemeral,
        statusJson,
        lastSeenAtMs: earlier && !earlier.forgotten ? earlier.lastSeenAtMs : nowMs,
        stopIds: earlier && this.stopsOn(earlier),
        profile,
      }),
    );
  }

  deviceOf({ principal, id }: Session): KnownDevice | undefined {
    return this.platform.fleet.copy.get(principal.tenant, id);
  }

  changeStatus(session: Session, device: KnownDevice, status: LocatedStatus): void {
    const { record } = device;
    if (status.statusJson === record.statusJson) return;
    const isStatusAlone = status.location === device.location && this.stopsOn(record) === record.stopIds;
    // Whoever gets the answer to an open call may look at once for the status that the call has left behind.
    if (isStatusAlone) this.platform.fleet.writeStatus(device, status.statusJson, session.open.size > 0);
    else this.change(record, status);
  }

  changeClock({ record }: KnownDevice, clock: ClockOffset): void {
    if (differs(record.clock, clock)) this.change(record, { clock });
  }

  private change(record: DeviceRecord, changes: LocatedStatus | { clock: ClockOffset }): void {
    const lastSeenAtMs = this.platform.clock.now();
    const changed = { ...record, ...changes, change: record.change + 1, lastSeenAtMs, stopIds: this.stopsOn(record) };
    if (changed.stopIds.length > record.stopIds.length) void this.platform.fleet.write(changed);
    else this.platform.fleet.writeLazily(changed);
  }

  /** Keeps a device under these stops, whatever its labels are. */
  pin(session: Session, stopIds: readonly string[]): void {
    const record = this.deviceOf(session)?.record;
    if (record?.generation !== session.generation) return;
    const known = this.platform.guards.of(record.tenant);
    const covering = this.stopsOn(record);
    const added = stopIds.filter((id) => !covering.includes(id) && !known.isReleased(id));
    if (added.length > 0)
      void this.platform.fleet.write({ ...record, change: record.change + 1, stopIds: [...covering, ...added] });
  }

  /** The stops on a device as a record has it. Each change carries them over, so that no change of labels can shed one. */
  private stopsOn({ tenant, id, stopIds }: DeviceRecord): string[] {
    const known = this.platform.guards.of(tenant);
    if (known.stops.length === 0 && stopIds.length === 0) return stopIds;
    const device = this.platform.fleet.copy.get(tenant, id);
    const matching = device ? known.stopsOn(device).map((stop) => stop.id) : [];
    return [...new Set([...stopIds, ...matching])].filter((stopId) => !known.isReleased(stopId));
  }

  /** Resolves once every process knows that the device has left. */
  leave(session: Session, lastSeenAtMs: number): Promise<void> {
    const device = this.deviceOf(session);
    if (!this.attached.remove(session) || device?.record.generation !== session.generation) return Promise.resolve();
    const { record, profile } = device;
    this.events.lifecycle(device, "device_offline");
    const left = { attached: false, forgotten: profile.ephemeral, change: record.change + 1, lastSeenAtMs };
    return this.platform.fleet.write({ ...record, ...left, stopIds: this.stopsOn(record) });
  }

  /** Another process has changed the record of a device, which this one may hold. */
  private reconcile(record: DeviceRecord): void {
    const session = this.attached.of(record.tenant).get(record.id);
    if (!session) return;
    if (record.attached) return this.replace(session, record.profile?.bootId ?? "");
    // It has been elsewhere meanwhile. It is told to attach again, which puts its record right.
    session.dismiss({ code: "connection_error", message: "The dispatcher was cut off from the others." }, true);
  }

  private replace(session: Session, newBootId: string): void {
    if (session.bootId !== "" && session.bootId === newBootId) {
      return session.dismiss({ code: "connection_error", message: "The device has attached on another stream." }, true);
    }
    this.attached.remove(session);
    session.displace();
  }

  /** This dispatcher was taken for dead, but it still holds the device. A new generation outranks that verdict. */
  private reassert({ tenant, id }: DeviceRecord): void {
    const session = this.attached.of(tenant).get(id);
    const device = session && this.deviceOf(session);
    if (!device || device.record.generation !== session.generation) return;
    void this.platform.fleet.write({ ...device.record, generation: ++session.generation, change: 0 });
    this.events.lifecycle(device, "device_online");
  }

  /** Only the side of a partition that can write to the store may declare the other side's devices gone. */
  private async sweep(): Promise<void> {
    const { fleet, leases, clock, store } = this.platform;
    const stranded = (): KnownDevice[] =>
      leases.leads && leases.settled
        ? [...fleet.copy.devices()].filter(({ record, online }) => record.attached && !online)
        : [];
    if (this.sweeping) return;
    this.sweeping = true;
    while (stranded().length > 0) {
      const hasQuorum = await store.installation
        .change((facts) => facts)
        .then(
          () => true,
          () => false,
        );
      // The write may have gone through only because the partition has just healed.
      leases.callRoll();
      await pause(clock, hasQuorum ? ROLL_CALL_MS : SWEEP_AGAIN_MS);
      for (const device of hasQuorum ? stranded() : []) {
        this.events.lifecycle(device, "device_offline");
        void fleet.overrule(device.record, { forgotten: device.profile.ephemeral, lastSeenAtMs: clock.now() });
      }
    }
    this.sweeping = false;
  }
}
