import { LRUCache } from "lru-cache";
import { Changes } from "../../../core/changes.ts";
import { CANCELLED, type Refusal, refusalAt } from "../../../core/admission.ts";
import { effectOf, functionOf, type Labels } from "../../../core/device.ts";
import type { Guard } from "../../../core/guard/guard-set.ts";
import { labelsFromWire } from "../../../core/labels.ts";
import { decode, encode } from "../../../core/wire.ts";
import { CallListSchema, DeliverySchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";
import type { Follower } from "../../store/follower.ts";
import type { Written } from "../../store/jetstream.ts";
import { admitterAtHandover } from "../guards/admitters.ts";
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

export const TOO_SLOW: Refusal = {
  outcome: Outcome.LATE,
  error: { code: "timeout", message: "The device's link was too slow to carry the call by its deadline." },
};

const OVERTAKEN: Refusal = {
  outcome: Outcome.CANCELLED,
  error: { code: "cancelled", message: "A later call of a stop function overtook this call, so it was not sent." },
};

export const cancelFrame = (callId: string, reason = ""): Outgoing =>
  new Outgoing({ case: "cancel", value: { callId, reason } });

const NO_RULES: readonly Guard[] = [];

/** The labels that a device has from its token or from operators, if it has any. */
function labelsUnknownTo({ principal }: Session, { operatorLabels }: KnownDevice): Labels | undefined {
  const pinned = principal.permissions.labels;
  if (pinned.length === 0) return operatorLabels.size > 0 ? operatorLabels : undefined;
  return new Map([...labelsFromWire(pinned), ...operatorLabels]);
}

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
  readonly cancellations = new Changes<{ tenant: string; callId: string }>();
  /** A device has been given one of the calls that a stop makes. */
  readonly stopCalls = new Changes<{ session: Session; stopId: string }>();
  /** For a call that its cancellation overtook. */
  private readonly cancelled = new LRUCache<string, true>({ max: 10_000 });

  constructor(
    private readonly platform: Pick<
      Platform,
      "bus" | "leases" | "fleet" | "steady" | "store" | "settings" | "guards" | "tokens"
    >,
    private readonly attached: Attached,
    private readonly sink: OutcomeSink,
  ) {
    const { bus, leases, steady, store } = platform;
    this.held = new HeldCalls(steady, (parcel, deviceIds) => this.route(parcel, deviceIds));
    bus.subscribe(subjects.toProcess(leases.self.id, "deliveries"), (message, respond) => {
      const { tenant, call, handover, hops, bootId, held, admission, deviceIds } = decode(DeliverySchema, message);
      respond();
      const { span, traced } = hop("receive deliveries", "consumer", call!, deviceIds);
      this.route({ tenant, call: traced, handover, hops, bootId, held, admission }, deviceIds);
      span?.end();
    });
    bus.subscribe(subjects.cancellations, (message) => this.cancelListed(message));
    bus.subscribe(subjects.inquiries, (message, respond) => {
      const { tenant, callIds } = decode(CallListSchema, message);
      if (this.has(tenant, callIds)) respond("held");
    });
    // A dispatcher has no calls from before its start, and after a change of history none that storage knows.
    const follow = (): Follower =>
      store.started.follow(subjects.storedCancellations, store.started.stream.highest, ({ bytes }) =>
        this.cancelListed(bytes),
      );
    let follower = follow();
    store.installation.newEpochs.listen(() => {
      follower.stop();
      follower = follow();
    });
    bus.reconnections.listen(() => void follower.catchUp().catch(() => {}));
  }

  route(parcel: Parcel, deviceIds: readonly string[]): void {
    const { fleet, leases, steady } = this.platform;
    const { tenant, call } = parcel;
    if (call.correlationId !== "" && this.cancelled.has(`${tenant}/${call.callId}`)) {
      return this.refuse(parcel, deviceIds, CANCELLED);
    }
    const stopId = parcel.admission?.stopId;
    if (stopId && this.platform.guards.of(tenant).isReleased(stopId)) return this.refuse(parcel, deviceIds, CANCELLED);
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
    if (here.length > 0) this.deliver(new Flight(parcel, steady.now(), steady.skewMs), here);
  }

  /** Cancels calls on every dispatcher that is connected now. */
  cancel(tenant: string, callIds: string[]): void {
    const message = encode(CallListSchema, { tenant, callIds });
    this.platform.bus.publish(subjects.cancellations, message);
    this.cancelListed(message);
  }

  /** Every dispatcher follows this log, so one that is cut off now learns of it when it is back. */
  cancelDurably(tenant: string, callIds: string[]): Promise<Written> {
    const message = encode(CallListSchema, { tenant, callIds });
    return this.platform.store.started.append(subjects.storedCancellations, message, { urgent: true });
  }

  /** Ends a call that still waits for a device's link. Returns false if the device may have it. */
  withdraw(session: Session, callId: string, refusal: Refusal): boolean {
    const flight = session.withdraw(callId);
    if (flight) this.refuse(flight.parcel, [session.id], refusal);
    return flight !== undefined;
  }

  /** Calls back if any dispatcher holds one of these calls, or has a device that does. Returns a function that stops asking. */
  inquire(tenant: string, callIds: string[], onHeld: () => void): () => void {
    if (this.has(tenant, callIds)) onHeld();
    return this.platform.bus.gather(
      subjects.inquiries,
      encode(CallListSchema, { tenant, callIds }),
      (answer) => answer === "held" && onHeld(),
    );
  }

  private has(tenant: string, callIds: string[]): boolean {
    if (this.held.has((parcel) => parcel.tenant === tenant && callIds.includes(parcel.call.callId))) return true;
    return [...this.attached.of(tenant).values()].some(({ open }) => callIds.some((callId) => open.has(callId)));
  }

  private cancelListed(message: Uint8Array): void {
    const { tenant, callIds } = decode(CallListSchema, message);
    for (const callId of callIds) {
      this.cancelled.set(`${tenant}/${callId}`, true);
      this.held.release((parcel) => parcel.tenant === tenant && parcel.call.callId === callId);
      const frame = cancelFrame(callId);
      for (const session of this.attached.of(tenant).values())
        if (session.open.has(callId) && !this.withdraw(session, callId, CANCELLED)) session.send(frame);
      this.cancellations.notify({ tenant, callId });
    }
  }

  private async forward(parcel: Parcel, holder: string, deviceIds: string[]): Promise<void> {
    const { span, traced } = hop("send deliveries", "producer", parcel.call, deviceIds);
    const delivery = encode(DeliverySchema, { ...parcel, call: traced, deviceIds, hops: parcel.hops + 1 });
    const receipt = await this.platform.bus.send(subjects.toProcess(holder, "deliveries"), delivery);
    span?.end(receipt === "received" ? undefined : receipt);
    if (receipt === "unsent") this.refuse(parcel, deviceIds, NO_HOLDER);
  }

  /** The only place where a call is given to a device. */
  private deliver(flight: Flight, sessions: readonly Session[]): void {
    const { parcel, sentAtMs: nowMs } = flight;
    const { tenant, call, admission } = parcel;
    const early = call.fireAtMs !== undefined && call.fireAtMs > nowMs;
    const admitter = admitterAtHandover(this.platform, tenant, call, admission);
    const toHold: string[] = [];
    for (const session of sessions) {
      const device = this.platform.fleet.copy.get(tenant, session.id);
      const capability = functionOf(device, call.function);
      const isStop = effectOf(capability) === "stops";
      if (call.resent && !isStop && (session.bootId === "" || session.bootId !== parcel.bootId)) {
        countCalls(Outcome.UNKNOWN);
        continue;
      }
      const verdict = device && admitter.admit(device, capability);
      let refusal = !verdict ? OFFLINE : verdict.kind === "refused" ? verdict.refusal : undefined;
      const rules = verdict?.kind === "admitted" && session.obeysGuards ? verdict.passed : NO_RULES;
      const unknown = device && (call.where !== "" || rules.length > 0) ? labelsUnknownTo(session, device) : undefined;
      const lacksLabels = unknown !== undefined && !session.takesLabels && flight.whereReads(unknown);
      let tailored = flight.checkedBy(rules);
      if (lacksLabels) tailored = tailored.withoutWhere();
      else if (unknown && session.takesLabels) tailored = tailored.withLabels(unknown);
      if ((lacksLabels || !session.evaluatesWhere) && !parcel.held) refusal ??= this.judgeWhere(flight, session);
      if (!session.holdsCalls && !early) refusal ??= refusalAt(nowMs, call);
      if (refusal) this.refuse(parcel, [session.id], refusal);
      else if (!session.holdsCalls && early) toHold.push(session.id);
      else if (isStop && !early) this.deliverStop(tailored, session, device!);
      else if (!session.call(tailored)) this.refuse(parcel, [session.id], NOT_TAKING);
    }
    if (toHold.length > 0)
      void this.held.hold(parcel, toHold).then((isHeld) => isHeld || this.refuse(parcel, toHold, NOT_TAKING));
  }

  /** A call that a stop overtakes was made before it, and must not move the device after it. */
  private deliverStop(flight: Flight, session: Session, device: KnownDevice): void {
    const { parcel } = flight;
    if (session.hasWaitingCalls && parcel.call.where === "") {
      for (const [callId, waiting] of session.open) {
        if (waiting && effectOf(functionOf(device, waiting.parcel.call.function)) === "acts")
          this.withdraw(session, callId, OVERTAKEN);
      }
    }
    if (!session.stop(flight)) this.refuse(parcel, [session.id], NOT_TAKING);
    else if (parcel.admission?.stopId) this.stopCalls.notify({ session, stopId: parcel.admission.stopId });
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
