import { create } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { effectOf, functionOf, stopFunctionsOf } from "../../../core/device.ts";
import type { Admitter } from "../../../core/guard/admit.ts";
import type { Guard } from "../../../core/guard/guard-set.ts";
import { kindOfId } from "../../../core/guard/ids.ts";
import { originOf } from "../../../core/operation/ids.ts";
import { StoredGuardSchema } from "../../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import { AdmissionSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { CallSchema, type KeptStops } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";
import { admissionOf, admitterAtHandover } from "../guards/admitters.ts";
import type { DirectCalls } from "../operations/direct-calls.ts";
import { STOP_PATIENCE_MS } from "../operations/driver.ts";
import type { Views } from "../../operations/views.ts";
import type { Attached } from "./attached.ts";
import type { Parcel } from "./flight.ts";
import { Outgoing } from "./link.ts";
import type { Presence } from "./presence.ts";
import { cancelFrame, type Router } from "./router.ts";
import type { Session } from "./session.ts";

/** A new stop's own operation calls the stop functions. A device that it has not reached by then is called from here. */
const OPERATION_WAIT_MS = 250;
const MOST_KEPT_STOPS = 1000;
/** Devices can claim to have kept stops that never were, so only this many are taken on their word. */
const MOST_RECOVERED_STOPS = 1000;
const RECOVERED = "The control plane lost its record of this stop, and a device remembered it.";

export interface EnforcerParts {
  readonly attached: Attached;
  readonly router: Router;
  readonly direct: DirectCalls;
  readonly views: Views;
}

/** Applies the guards to the devices that this dispatcher holds: latches their stops, and ends the calls that they already have. */
export class Enforcer {
  /** The calls of each stream whose operations are being read. */
  private readonly reading = new WeakMap<Session, Set<string>>();

  constructor(
    private readonly platform: Platform,
    private readonly parts: EnforcerParts,
    private readonly presence: Presence,
  ) {
    const { guards, fleet, leases } = platform;
    guards.changes.listen((tenant) => this.applyToAll(tenant));
    fleet.copy.changes.listen(({ tenant, id, writer, change }) => {
      // A new stream is seen to by `attached`, and a new status can change a device's location.
      const session = writer === leases.self.id && change > 0 && parts.attached.of(tenant).get(id);
      if (session && guards.of(tenant).stops.length > 0) this.declared(session);
    });
    fleet.copy.relabelled.listen(({ tenant, id }) => {
      const session = parts.attached.of(tenant).get(id);
      if (session) this.attached(session, undefined);
    });
    parts.router.stopCalls.listen(({ session, stopId }) => this.keep(session, [stopId], [stopId]));
  }

  /** Before anything else is sent to a device that has come. */
  attached(session: Session, kept: KeptStops | undefined): void {
    if (kept) this.takeKept(session, kept);
    this.latch(session);
    this.review(session, new Map());
    this.callStopFunctions(session);
  }

  /** A device's labels may have changed. */
  declared(session: Session): void {
    if (this.latch(session)) this.review(session, new Map());
    this.callStopFunctions(session);
  }

  /** A device has said which stops it has latched. */
  kept(session: Session, kept: KeptStops): void {
    this.takeKept(session, kept);
    this.declared(session);
  }

  private takeKept(session: Session, { ids, confirmedIds }: KeptStops): void {
    const stopIds = ids.slice(0, MOST_KEPT_STOPS).filter((id) => kindOfId(id) === "stop");
    for (const id of stopIds) session.noteStop(id).latched = true;
    this.keep(session, stopIds, confirmedIds);
    for (const id of stopIds) this.recover(session.principal.tenant, id);
  }

  private keep(session: Session, stopIds: readonly string[], calledIds: readonly string[]): void {
    for (const id of stopIds) session.noteStop(id).called ||= calledIds.includes(id);
    this.presence.pin(session, stopIds);
  }

  /** A stop that was never stored is lost if every process ends. Its devices then bring it back. */
  private recover(tenant: string, id: string): void {
    const { guards, steady } = this.platform;
    const known = guards.of(tenant);
    if (known.get(id) || known.stops.filter(({ selector }) => !selector).length >= MOST_RECOVERED_STOPS) return;
    guards.latch(tenant, create(StoredGuardSchema, { id, kind: "stop", reason: RECOVERED, createdAtMs: steady.now() }));
  }

  private applyToAll(tenant: string): void {
    const [admitters, newlyStopped] = [new Map<Parcel, Admitter>(), [] as Session[]];
    for (const session of this.parts.attached.of(tenant).values()) {
      if (this.latch(session)) newlyStopped.push(session);
      this.review(session, admitters);
    }
    if (newlyStopped.length > 0)
      this.platform.clock.after(OPERATION_WAIT_MS, () => newlyStopped.forEach((each) => this.callStopFunctions(each)));
  }

  private stopsOn(session: Session): readonly Guard[] {
    const known = this.platform.guards.of(session.principal.tenant);
    const device = known.stops.length > 0 ? this.presence.deviceOf(session) : undefined;
    return device ? known.stopsOn(device) : [];
  }

  /** Tells the device of its stops and their releases. Returns whether a stop is new to it. */
  private latch(session: Session): boolean {
    const known = this.platform.guards.of(session.principal.tenant);
    const tell = (value: { id: string; released?: boolean; message?: string }): void => {
      if (session.obeysGuards) session.sendFirst(new Outgoing({ case: "stopChange", value }));
    };
    const fresh = this.stopsOn(session).filter(({ id }) => !session.stops?.get(id)?.latched);
    for (const stop of fresh) {
      session.noteStop(stop.id).latched = true;
      tell({ id: stop.id, message: stop.describe("stands on this device") });
    }
    for (const id of session.stops?.keys() ?? []) {
      if (known.isReleased(id) && session.stops!.delete(id)) tell({ id, released: true });
    }
    return fresh.length > 0;
  }

  private callStopFunctions(session: Session): void {
    const { audit, steady, stopping } = this.platform;
    const { tenant } = session.principal;
    const uncalled = this.stopsOn(session).filter(({ id }) => !session.stops?.get(id)?.called);
    if (!uncalled[0] || this.parts.attached.of(tenant).get(session.id) !== session) return;
    const { id: stopId, madeBy: name, role } = uncalled[0].stored;
    const functions = stopFunctionsOf(this.presence.deviceOf(session)!);
    for (const { id } of functions.length > 0 ? uncalled : []) session.noteStop(id).called = true;
    for (const { name: function_ } of functions) {
      const send = (callId: string): void => {
        const deadlineMs = steady.now() + STOP_PATIENCE_MS;
        const call = create(CallSchema, {
          callId,
          function: function_,
          paramsJson: "{}",
          deadlineMs,
          caller: { tenant, name, role },
        });
        const admission = create(AdmissionSchema, { stopId, targets: 1 });
        this.parts.router.route({ tenant, call, admission, handover: 0, hops: 0, bootId: "", held: false }, [
          session.id,
        ]);
      };
      const target = { tenant, deviceId: session.id, isStop: true };
      void this.parts.direct.call(target, STOP_PATIENCE_MS, stopping, send).then(({ outcome, error }) => {
        const refused = outcome === Outcome.SUCCEEDED ? "" : (error?.code ?? "invoke_failed");
        audit.record(
          { tenant, name, role },
          { action: "latch_stop", subject: session.id, function: function_, correlationId: stopId, refused },
        );
      });
    }
  }

  /** Ends the open calls that the guards no longer admit. Only a stop aborts a handler that has started. */
  private review(session: Session, admitters: Map<Parcel, Admitter>): void {
    const { tenant } = session.principal;
    const device = this.presence.deviceOf(session);
    if (!device || session.open.size === 0) return;
    const [stop] = this.stopsOn(session);
    for (const [callId, flight] of session.open) {
      if (!flight) {
        const origin = originOf(callId);
        const acts =
          !origin || "processId" in origin
            ? !session.obeysGuards
            : effectOf(functionOf(device, origin.function)) === "acts";
        if (stop && acts) session.sendFirst(cancelFrame(callId, stop.describe("ended this call")));
        else this.reviewStoredOnce(session, callId);
        continue;
      }
      const { parcel } = flight;
      const admitter =
        admitters.get(parcel) ?? admitterAtHandover(this.platform, tenant, parcel.call, parcel.admission);
      admitters.set(parcel, admitter);
      this.endIfRefused(session, device, admitter, parcel.call);
    }
  }

  private endIfRefused(
    session: Session,
    device: KnownDevice,
    admitter: Admitter,
    call: { callId: string; function: string; fireAtMs?: number | undefined },
  ): void {
    const verdict = admitter.admit(device, functionOf(device, call.function));
    if (verdict.kind !== "refused" || this.parts.router.withdraw(session, call.callId, verdict.refusal)) return;
    if (verdict.guard?.stored.kind === "stop" || (call.fireAtMs ?? 0) > this.platform.steady.now())
      session.sendFirst(cancelFrame(call.callId, verdict.refusal.error?.message));
  }

  private reviewStoredOnce(session: Session, callId: string): void {
    const reading = this.reading.get(session) ?? new Set<string>();
    if (reading.has(callId)) return;
    this.reading.set(session, reading.add(callId));
    void this.reviewStored(session, callId).finally(() => reading.delete(callId));
  }

  /** A device that was away when its call was cancelled, or a guard ended it, learns of that as soon as storage can be read. */
  private async reviewStored(session: Session, callId: string): Promise<void> {
    const origin = originOf(callId);
    if (!origin || "processId" in origin) return;
    const { tenant } = session.principal;
    const isOpen = (): boolean =>
      this.parts.attached.of(tenant).get(session.id) === session && session.open.has(callId);
    for (const backoff = new Backoff(this.platform.clock, 100, 1000); isOpen();) {
      const held = await this.parts.views.current({ tenant, id: origin.correlationId }).catch(() => backoff.wait());
      if (!held) continue;
      held.release();
      const [{ state }, device] = [held.view, this.presence.deviceOf(session)];
      if (!state || !device) return;
      if (state.cancelled) return void session.send(cancelFrame(callId));
      const { fireAtMs } = state.started;
      const admitter = admitterAtHandover(this.platform, tenant, state.started, admissionOf(state));
      return this.endIfRefused(session, device, admitter, { callId, function: origin.function, fireAtMs });
    }
  }
}
