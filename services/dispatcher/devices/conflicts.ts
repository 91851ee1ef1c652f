import { create } from "@bufbuild/protobuf";
import { quote } from "../../../core/errors.ts";
import { keepsId, sighted } from "../../../core/fleet/conflict.ts";
import { decode, encode } from "../../../core/wire.ts";
import { SightingSchema } from "../../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { IdConflictSchema } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { Session } from "./session.ts";

const ADVICE = "Give each device an id of its own.";
/** A machine that waits for an id changes the record at most this often. */
const REFRESH_MS = 30_000;

/**
 * Tells two machines with one id from one machine that has restarted: the stream that lost the id still answers. The
 * dispatcher that holds the device keeps the count, since only it writes the device's record.
 */
export class Conflicts {
  constructor(
    private readonly platform: Pick<Platform, "bus" | "fleet" | "leases" | "clock" | "log">,
    private readonly events: EventSink,
  ) {
    platform.bus.subscribe(subjects.toProcess(platform.leases.self.id, "sightings"), (message) => {
      const { tenant, deviceId, tookOver } = decode(SightingSchema, message);
      this.count(tenant, deviceId, tookOver);
    });
  }

  /** Sends a new stream away, to try again later, if another machine has the id and keeps it. Returns whether it did. */
  turnsAway(session: Session): boolean {
    const { fleet, clock } = this.platform;
    const holder = fleet.copy.get(session.principal.tenant, session.id);
    if (!holder?.online || !keepsId(holder.record.conflict, clock.now())) return false;
    if (session.bootId !== "" && session.bootId === holder.profile.bootId) return false;
    const message = `Two machines use the id ${quote(session.id)}. The other one keeps it while it is online. ${ADVICE}`;
    session.dismiss({ code: "conflict", message }, true);
    this.report(session, false);
    return true;
  }

  /** Ends a stream that has lost its id. */
  dismiss(session: Session, isAlive: boolean): void {
    const message = `Another device has attached with the id ${quote(session.id)}. ${ADVICE}`;
    session.dismiss({ code: "conflict", message }, false);
    if (isAlive) this.report(session, true);
  }

  private report({ principal: { tenant }, id: deviceId }: Session, tookOver: boolean): void {
    const { bus, fleet, leases } = this.platform;
    const holder = fleet.copy.recordOf(tenant, deviceId)?.writer;
    if (holder === leases.self.id) this.count(tenant, deviceId, tookOver);
    else if (holder !== undefined)
      bus.publish(subjects.toProcess(holder, "sightings"), encode(SightingSchema, { tenant, deviceId, tookOver }));
  }

  private count(tenant: string, deviceId: string, tookOver: boolean): void {
    const { fleet, leases, clock, log } = this.platform;
    const device = fleet.copy.get(tenant, deviceId);
    if (device?.record.writer !== leases.self.id) return;
    const { record } = device;
    if (!tookOver && clock.now() - (record.conflict?.lastAtMs ?? 0) < REFRESH_MS) return;
    const conflict = create(IdConflictSchema, sighted(record.conflict, tookOver, clock.now()));
    void fleet.write({ ...record, conflict, change: record.change + 1 }).then(() => {
      if (tookOver) this.events.lifecycle(device, "device_conflict", { takeovers: conflict.takeovers });
    });
    if (tookOver) log.warn({ tenant, deviceId, takeovers: conflict.takeovers }, "two machines use one device id");
  }
}
