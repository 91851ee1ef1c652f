import { every, pause } from "../../../core/clock.ts";
import { checkDeviceId } from "../../../core/declaration.ts";
import type { Limits } from "../../../core/limits.ts";
import { originOf } from "../../../core/operation/ids.ts";
import { type ClockOffset, Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Answer, Chunk, Declaration, Emission, Hello } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { OutcomeSink } from "../operations/outcome-sink.ts";
import type { Views } from "../operations/views.ts";
import { Write } from "../write.ts";
import { readAnswer } from "./answers.ts";
import type { Attached } from "./attached.ts";
import { DeclarationChecker } from "./declared.ts";
import { type Link, Outgoing } from "./link.ts";
import { Presence } from "./presence.ts";
import { Resender } from "./resender.ts";
import { cancelFrame, type Router } from "./router.ts";
import { MOVE, Session, type SessionHost } from "./session.ts";
import { countCalls, watchGauge, watchQueue } from "../../monitor/metrics.ts";
import { AnswerMeter } from "./answer-meter.ts";
import type { ChunkRelay } from "./chunk-relay.ts";
import { FleetError, quote } from "../../../core/errors.ts";

/** Silence is counted in ticks, so that a dispatcher that was itself frozen does not drop its whole fleet. */
const TICKS_A_HEARTBEAT = 5;
const TICKS_OF_SILENCE = 12;
/** Devices are asked to move at this rate, or faster if the time to drain demands it. */
const MOVES_A_SECOND = 1000;
const MOVE_STEP_MS = 50;
/** How long a device has to move, or the last dispatcher waits for answers, before the stream is ended. */
const PARTING_MS = 3000;
const MOST_OVERRUNS = 1000;

const DECLARED = new Outgoing({ case: "declared", value: {} });

export interface HubParts {
  readonly attached: Attached;
  readonly router: Router;
  readonly relay: ChunkRelay;
  readonly outcomes: OutcomeSink;
  readonly events: EventSink;
  readonly views: Views;
}

/** Every device stream of this dispatcher: what their frames lead to, and when they end. */
export class Hub implements SessionHost {
  readonly limits: Limits;
  private readonly sessions = new Set<Session>();
  private readonly checker: DeclarationChecker;
  private readonly presence: Presence;
  private readonly resender: Resender;
  private readonly meter: AnswerMeter;
  private readonly tickMs: number;
  private latestWelcome: Outgoing | undefined;

  constructor(
    private readonly platform: Platform,
    private readonly parts: HubParts,
  ) {
    this.limits = platform.settings.limits;
    this.checker = new DeclarationChecker(this.limits);
    this.presence = new Presence(platform, parts.attached, parts.events);
    this.resender = new Resender(platform, parts.router);
    this.meter = new AnswerMeter(platform.clock);
    watchGauge(
      "fleetcall_attached_devices",
      "The device streams that this dispatcher holds.",
      () => this.sessions.size,
    );
    watchQueue("open_calls", () => [...this.sessions].reduce((sum, { open }) => sum + open.size, 0));
    this.tickMs = platform.settings.heartbeat / TICKS_A_HEARTBEAT;
    every(platform.clock, this.tickMs, () => this.tick());
    platform.tokens.endings.listen(() => {
      for (const session of this.sessions)
        if (session.principal.ending) session.dismiss(session.principal.ending, false);
    });
  }

  accept(link: Link, principal: Principal): Session {
    const session = new Session(principal, link, this);
    session.movesAtMs = this.now() + (this.platform.settings.connectionAge ?? Infinity) * (0.5 + Math.random() / 2);
    this.sessions.add(session);
    return session;
  }

  now(): number {
    return this.platform.clock.now();
  }

  attach(session: Session, hello: Hello): void {
    checkDeviceId(hello.deviceId);
    const guestOf = hello.guest ? session.principal.name : "";
    this.checkAttach(session, guestOf);
    this.checker.checkStatus(hello.statusJson);
    const profile = this.checker.profileOf(hello.declaration, { ...hello, guestOf }, session.principal);
    void this.presence.arrive(session, profile, hello.statusJson).then(() => session.welcome(this.welcome()));
    for (const callId of hello.openCallIds) if (session.open.has(callId)) void this.cancelIfMissed(session, callId);
  }

  declare(session: Session, declaration: Declaration): void {
    const device = this.presence.deviceOf(session);
    if (!device) return;
    const profile = this.checker.profileOf(declaration, device.profile, session.principal);
    void this.presence.arrive(session, profile, device.record.statusJson).then(() => session.send(DECLARED));
  }

  change(session: Session, changes: { statusJson: string } | { clock: ClockOffset }): void {
    if ("statusJson" in changes) this.checker.checkStatus(changes.statusJson);
    this.presence.change(session, changes);
  }

  answer(session: Session, answer: Answer): Write {
    const ran = answer.outcome === Outcome.SUCCEEDED || answer.outcome === Outcome.FAILED;
    // A thin device has no clock to go by, and starts a call as it arrives.
    if (ran && !session.holdsCalls) answer.firedAtMs ??= session.open.get(answer.callId)?.sentAtMs;
    const outcome = readAnswer(session.id, answer, this.limits);
    this.meter.count(outcome, session.open.get(answer.callId));
    session.open.delete(answer.callId);
    return this.parts.outcomes.report(session.principal.tenant, answer.callId, outcome);
  }

  chunk(session: Session, chunk: Chunk): void {
    this.parts.relay.pass(session, chunk);
  }

  emit(session: Session, emission: Emission): Write {
    const device = this.presence.deviceOf(session);
    const write = device && this.parts.events.emit(device, emission, session.missedEvents);
    session.missedEvents = write ? 0 : session.missedEvents + emission.missedBefore + 1;
    return write ?? Write.NEEDLESS;
  }

  detach(session: Session): Promise<void> {
    this.sessions.delete(session);
    const known = this.presence.leave(session, this.now() - session.silentTicks * this.tickMs);
    this.resender.park(session);
    return known;
  }

  /** Moves the devices to other dispatchers a few at a time, lets calls finish, and then ends the streams that are left. */
  async drain(signal: AbortSignal, answered: Promise<unknown>): Promise<void> {
    const { clock, leases, settings } = this.platform;
    const elsewhere = (): boolean => leases.serving("dispatcher").length > 0;
    const staying = [...this.sessions];
    const aStep = Math.ceil(
      MOVE_STEP_MS * Math.max(MOVES_A_SECOND / 1000, staying.length / (settings.drainTime / 2 + 1)),
    );
    while (staying.length > 0 && elsewhere() && !signal.aborted) {
      for (const session of staying.splice(0, aStep)) session.send(MOVE);
      await pause(clock, MOVE_STEP_MS, signal);
    }
    await answered;
    // A thin device cannot send an answer again, so its stream is kept for as long as it owes one.
    const owes = (session: Session): boolean => [...session.open.values()].some(Boolean) && session.bootId === "";
    const lingers = (session: Session): boolean => session.open.size > 0 || (elsewhere() && session.bootId !== "");
    for (let waitedMs = 0; !signal.aborted; waitedMs += MOVE_STEP_MS) {
      if (![...this.sessions].some(waitedMs < PARTING_MS ? lingers : owes)) break;
      await pause(clock, MOVE_STEP_MS, signal);
    }
    for (const session of this.sessions)
      session.dismiss({ code: "connection_error", message: "The dispatcher is stopping." }, true);
    this.parts.router.held.close();
  }

  private checkAttach(session: Session, guestOf: string): void {
    const { principal, id } = session;
    try {
      principal.checkAttach(id);
      const known = this.presence.deviceOf(session);
      if (!guestOf || !known?.exists || known.profile.guestOf === guestOf) return;
      throw new FleetError("conflict", `The id ${quote(id)} belongs to another device of the fleet.`);
    } catch (error) {
      this.platform.audit.record(principal, { action: "attach", refused: (error as FleetError).code, subject: id });
      throw error;
    }
  }

  /** Devices that are welcomed in one turn share the frame. */
  private welcome(): Outgoing {
    if (this.latestWelcome) return this.latestWelcome;
    const value = {
      heartbeatIntervalMs: this.tickMs * TICKS_A_HEARTBEAT,
      silenceLimitMs: this.tickMs * TICKS_OF_SILENCE,
      sentAtMs: this.now(),
      limits: this.limits,
    };
    setImmediate(() => (this.latestWelcome = undefined));
    return (this.latestWelcome = new Outgoing({ case: "welcome", value }));
  }

  /** A device that was away when its call was cancelled learns of that now. */
  private async cancelIfMissed(session: Session, callId: string): Promise<void> {
    const origin = originOf(callId);
    if (!origin || "processId" in origin) return;
    const held = this.parts.views.strict({ tenant: session.principal.tenant, id: origin.correlationId });
    await held.view.catchUp().catch(() => {});
    held.release();
    if (held.view.state?.cancelled) session.send(cancelFrame(callId));
  }

  private tick(): void {
    const { storage } = this.platform;
    const nowMs = this.now();
    for (const session of this.sessions) {
      if (++session.silentTicks > TICKS_OF_SILENCE) session.abandon();
      else if (session.needsNewStream && storage.operations.healthy) session.send(MOVE);
      if (session.movesAtMs <= nowMs && session.send(MOVE)) session.movesAtMs = Infinity;
      if (session.open.size === 0) continue;
      for (const [callId, flight] of session.open) {
        if (!flight || flight.parcel.call.deadlineMs > nowMs) continue;
        countCalls(Outcome.UNKNOWN);
        // A handler that overruns can still be cancelled, but its call will not be sent again.
        if (flight.parcel.call.correlationId === "" || session.open.size > MOST_OVERRUNS) session.open.delete(callId);
        else session.open.set(callId, undefined);
      }
    }
    this.resender.sweep();
  }
}
