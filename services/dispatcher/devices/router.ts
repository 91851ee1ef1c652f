import { LRUCache } from "lru-cache";
import { CANCELLED, type Refusal, refusalAt } from "../../../core/admission.ts";
import { decode, encode } from "../../../core/wire.ts";
import { CancellationSchema, DeliverySchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { OutcomeSink } from "../operations/outcome-sink.ts";
import type { Attached } from "./attached.ts";
import { Flight, type Parcel } from "./flight.ts";
import { HeldCalls } from "./held-calls.ts";
import { Outgoing } from "./link.ts";
import type { Session } from "./session.ts";
import { countCalls } from "../../monitor/metrics.ts";
import { type Span, type SpanKind, tracing } from "../../../core/tracing.ts";
import type { Call } from "../../../proto/gen/fleetcall/v1/device_pb.ts";

/** How often a call follows a device from one dispatcher to the next. */
const MOST_HOPS = 3;

const unsent = (code: string, why: string): Refusal => ({
  outcome: Outcome.UNREACHABLE,
  error: { code, message: `${why} The call was not sent.` },
});

export const OFFLINE = unsent("device_offline", "The device is offline.");
const NO_HOLDER = unsent("device_offline", "The dispatcher that held the device cannot be reached.");
const NOT_TAKING = unsent("limit_exceeded", "The device is not reading its stream, or has too many unanswered calls.");

export const cancelFrame = (callId: string): Outgoing => new Outgoing({ case: "cancel", value: { callId } });

/** The span of one end of a hop over NATS, and the call as the next span's parent. */
function hop(name: string, kind: SpanKind, call: Call, deviceIds: string[]): { span?: Span; traced: Call } {
  if (!tracing.tracer || !call.traceparent) return { traced: call };
  const attributes = { "messaging.system": "nats", "fleetcall.targets": deviceIds.length };
  const span = tracing.tracer.start(name, kind, call.traceparent, attributes);
  return { span, traced: { ...call, traceparent: span.traceparent } };
}

/**
 * Gets a call to its devices, here or through the dispatchers that hold them. A call is in one place at a time, and
 * only the place that has it and has not written it may say that it did not run.
 */
export class Router {
  readonly held: HeldCalls;
  /** For a call that its cancellation overtook. */
  private readonly cancelled = new LRUCache<string, true>({ max: 10_000 });

  constructor(
    private readonly platform: Pick<Platform, "bus" | "leases" | "fleet" | "clock" | "settings">,
    private readonly attached: Attached,
    private readonly sink: OutcomeSink,
  ) {
    const { bus, leases, clock } = platform;
    this.held = new HeldCalls(clock, (parcel, deviceIds) => this.route(parcel, deviceIds));
    bus.subscribe(subjects.toProcess(leases.self.id, "deliveries"), (message, respond) => {
      const { tenant, call, handover, hops, bootId, deviceIds } = decode(DeliverySchema, message);
      respond();
      const { span, traced } = hop("receive deliveries", "consumer", call!, deviceIds);
      this.route({ tenant, call: traced, handover, hops, bootId }, deviceIds);
      span?.end();
    });
    bus.subscribe(subjects.cancellations, (message) => {
      const { tenant, callIds } = decode(CancellationSchema, message);
      for (const callId of callIds) this.cancelHere(tenant, callId);
    });
  }

  route(parcel: Parcel, deviceIds: readonly string[]): void {
    const { fleet, leases } = this.platform;
    const { tenant, call } = parcel;
    if (call.correlationId !== "" && this.cancelled.has(`${tenant}/${call.callId}`)) {
      return this.refuse(parcel, deviceIds, CANCELLED);
    }
    const sessions = this.attached.of(tenant);
    const here: Session[] = [];
    const elsewhere = new Map<string, string[]>();
    for (const id of deviceIds) {
      const session = sessions.get(id);
      const device = session ? undefined : fleet.copy.get(tenant, id);
      if (session) here.push(session);
      else if (!device?.online || device.record.writer === leases.self.id || parcel.hops >= MOST_HOPS) {
        this.refuse(parcel, [id], OFFLINE);
      } else if (!elsewhere.get(device.record.writer)?.push(id)) elsewhere.set(device.record.writer, [id]);
    }
    for (const [holder, ids] of elsewhere) void this.forward(parcel, holder, ids);
    if (here.length > 0) this.deliver(new Flight(parcel, this.platform.clock.now()), here);
  }

  /** Cancels calls on every dispatcher. */
  cancel(tenant: string, callIds: string[]): void {
    this.platform.bus.publish(subjects.cancellations, encode(CancellationSchema, { tenant, callIds }));
    for (const callId of callIds) this.cancelHere(tenant, callId);
  }

  private cancelHere(tenant: string, callId: string): void {
    this.cancelled.set(`${tenant}/${callId}`, true);
    this.held.release((parcel) => parcel.tenant === tenant && parcel.call.callId === callId);
    const frame = cancelFrame(callId);
    for (const session of this.attached.of(tenant).values()) if (session.open.has(callId)) session.send(frame);
  }

  private async forward(parcel: Parcel, holder: string, deviceIds: string[]): Promise<void> {
    const { span, traced } = hop("send deliveries", "producer", parcel.call, deviceIds);
    const delivery = encode(DeliverySchema, { ...parcel, call: traced, deviceIds, hops: parcel.hops + 1 });
    const receipt = await this.platform.bus.send(subjects.toProcess(holder, "deliveries"), delivery);
    span?.end(receipt === "received" ? undefined : receipt);
    if (receipt === "unsent") this.refuse(parcel, deviceIds, NO_HOLDER);
  }

  private deliver(flight: Flight, sessions: readonly Session[]): void {
    const { parcel, sentAtMs: nowMs } = flight;
    const { call } = parcel;
    const early = call.fireAtMs !== undefined && call.fireAtMs > nowMs;
    const toHold: string[] = [];
    for (const session of sessions) {
      if (call.resent && session.bootId !== parcel.bootId) {
        countCalls(Outcome.UNKNOWN);
        continue;
      }
      let refusal = session.evaluatesWhere ? undefined : this.judgeWhere(flight, session);
      if (!session.holdsCalls && !early) refusal ??= refusalAt(nowMs, call);
      if (refusal) this.refuse(parcel, [session.id], refusal);
      else if (!session.holdsCalls && early) toHold.push(session.id);
      else if (!session.call(flight)) this.refuse(parcel, [session.id], NOT_TAKING);
    }
    // `where` counts when a call arrives, and that has been seen to for the devices that cannot do it themselves.
    for (const judged of [true, false]) {
      const ids = toHold.filter((id) => this.attached.of(parcel.tenant).get(id)?.evaluatesWhere !== judged);
      const kept = { ...parcel, hops: 0, call: judged ? { ...call, where: "", bindingsJson: "" } : call };
      if (ids.length > 0 && !this.held.hold(kept, ids)) this.refuse(parcel, ids, NOT_TAKING);
    }
  }

  private judgeWhere(flight: Flight, session: Session): Refusal | undefined {
    const { fleet, settings } = this.platform;
    if (flight.parcel.call.where === "") return undefined;
    const device = fleet.copy.get(flight.parcel.tenant, session.id);
    return device ? flight.judgeWhere(device, settings.limits) : OFFLINE;
  }

  private refuse({ tenant, call, handover }: Parcel, deviceIds: readonly string[], refusal: Refusal): void {
    countCalls(call.resent ? Outcome.UNKNOWN : refusal.outcome, deviceIds.length);
    // The first copy of a call that is sent again may have run, so nothing can be said of it here.
    if (call.resent) return;
    for (const deviceId of deviceIds) this.sink.report(tenant, call.callId, { deviceId, handover, ...refusal });
  }
}
