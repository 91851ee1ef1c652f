import { LRUCache } from "lru-cache";
import { type Clock, every, pause } from "../../../core/clock.ts";
import { checkDeviceId } from "../../../core/declaration.ts";
import type { Limits } from "../../../core/limits.ts";
import { type ClockOffset, Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type {
  Answer,
  Chunk,
  Declaration,
  Emission,
  Hello,
  KeptStops,
} from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { OutcomeSink } from "../operations/outcome-sink.ts";
import { Write } from "../../store/writer.ts";
import { deviceKey } from "../../fleet/fleet-copy.ts";
import { BackPressure } from "./back-pressure.ts";
import { readAnswer } from "./answers.ts";
import { Conflicts } from "./conflicts.ts";
import { DeclarationChecker } from "./declared.ts";
import { Enforcer, type EnforcerParts } from "./enforcer.ts";
import type { Flight } from "./flight.ts";
import { type Link, Outgoing } from "./link.ts";
import { Presence } from "./presence.ts";
import { Resender } from "./resender.ts";
import { TOO_SLOW } from "./router.ts";
import { Session, type SessionHost } from "./session.ts";
import { countCalls, watchGauge, watchQueue } from "../../monitor/metrics.ts";
import { AnswerMeter } from "./answer-meter.ts";
import type { ChunkRelay } from "./chunk-relay.ts";
import { FleetError, quote } from "../../../core/errors.ts";

/** Silence is counted in ticks, so that a dispatcher that was itself frozen does not drop its whole fleet. */
const TICKS_A_HEARTBEAT = 5;
const TICKS_OF_SILENCE = 12;
/** A device whose heartbeats are stuck hears something after this long. Before its welcome it has less patience. */
const UNANSWERED = { ticks: TICKS_A_HEARTBEAT + 1, greetingMs: 3000 };
/** Devices are asked to move at this rate, or faster if the time to drain demands it. */
const MOVES_A_SECOND = 1000;
const MOVE_STEP_MS = 50;
/** How long a device has to move, or the last dispatcher waits for answers, before the stream is ended. */
const PARTING_MS = 3000;
/** A device that has just started expects to be found once it is welcomed, so even a stop lets the fleet have this long. */
const FIRST_WELCOME_WAIT_MS = 100;
const MOST_OVERRUNS = 1000;
/** A smaller answer, as to a stop, is taken for as long as there is any room at all. */
const SMALL_ANSWER_BYTES = 2048;
/** How much one device may answer in an hour to calls that it was not given here: twice what an edge agent keeps. */
const UNASKED = { bytes: 64 * 2 ** 20, mostOfBudget: 1 / 8, periodMs: 3_600_000 };
/** Stands for an answer that was not taken. The device sends it again on its next stream. */
const NOT_TAKEN = new Write();

const DECLARED = new Outgoing({ case: "declared", value: {} });

export interface HubParts extends EnforcerParts {
  readonly relay: ChunkRelay;
  readonly outcomes: OutcomeSink;
  readonly events: EventSink;
}

/** Every device stream of this dispatcher: what their frames lead to, and when they end. */
export class Hub implements SessionHost {
  readonly limits: Limits;
  readonly backPressure: BackPressure;
  readonly clock: Clock;
  private readonly unaskedBytes = new LRUCache<string, { bytes: number }>({ max: 100_000, ttl: UNASKED.periodMs });
  private readonly sessions = new Set<Session>();
  private readonly checker: DeclarationChecker;
  private readonly presence: Presence;
  private readonly conflicts: Conflicts;
  private readonly resender: Resender;
  private readonly enforcer: Enforcer;
  private readonly starting = new WeakSet<Session>();
  private readonly meter: AnswerMeter;
  private readonly tickMs: number;
  private latestWelcomes: Outgoing[] = [];

  constructor(
    private readonly platform: Platform,
    private readonly parts: HubParts,
  ) {
    this.limits = platform.settings.limits;
    this.clock = platform.clock;
    this.checker = new DeclarationChecker(this.limits, platform.bus.limit);
    this.presence = new Presence(platform, parts.attached, parts.events);
    this.conflicts = new Conflicts(platform, parts.events);
    this.resender = new Resender(platform, parts.router);
    this.enforcer = new Enforcer(platform, parts, this.presence);
    this.meter = new AnswerMeter(platform.steady);
    this.backPressure = new BackPressure(parts.outcomes.operations.outcomes, parts.events.writer, platform.clock);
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
    session.movesAtMs =
      this.platform.steady.now() + (this.platform.settings.connectionAge ?? Infinity) * (0.5 + Math.random() / 2);
    this.sessions.add(session);
    return session;
  }

  /** A device that does not hold calls may go by its own clock, so it is told the wall time. */
  nowFor({ holdsCalls }: Session): number {
    return (holdsCalls ? this.platform.steady : this.platform.clock).now();
  }

  hurry(session: Session): void {
    this.clock.after(this.starting.has(session) ? FIRST_WELCOME_WAIT_MS : 0, () =>
      session.welcome(this.welcome(session)),
    );
  }

  keepStops(session: Session, kept: KeptStops): void {
    this.enforcer.kept(session, kept);
  }

  attach(session: Session, hello: Hello): void {
    checkDeviceId(hello.deviceId);
    const guestOf = hello.guest ? session.principal.name : "";
    this.checkAttach(session, guestOf);
    if (this.conflicts.turnsAway(session)) return;
    const profile = this.checker.profileOf(
      hello.declaration,
      { ...hello, guestOf, needsHolding: !hello.holdsCalls },
      session.principal,
    );
    const earlierJson = this.presence.deviceOf(session)?.record.statusJson;
    const { statusJson } = this.checker.statusOf(hello.statusJson, earlierJson, profile);
    if (hello.offline && !this.presence.deviceOf(session)?.record.attached) {
      session.recordsOnly = true;
      void this.presence.recordOffline(session, profile, statusJson).then(() => session.welcome(this.welcome(session)));
      return;
    }
    if (hello.bootId === "" || this.presence.deviceOf(session)?.profile.bootId !== hello.bootId)
      this.starting.add(session);
    void this.presence.arrive(session, profile, statusJson).then(() => session.welcome(this.welcome(session)));
    this.enforcer.attached(session, hello.keptStops);
  }

  conflict(session: Session): void {
    this.conflicts.dismiss(session, true);
  }

  declare(session: Session, declaration: Declaration): void {
    const device = this.presence.deviceOf(session);
    if (!device) return;
    const profile = this.checker.profileOf(declaration, device.profile, session.principal);
    const { statusJson } = this.checker.statusOf(device.record.statusJson, device.record.statusJson, profile);
    void this.presence.arrive(session, profile, statusJson).then(() => session.send(DECLARED));
    this.enforcer.declared(session);
  }

  change(session: Session, changes: { statusJson: string } | { clock: ClockOffset }): void {
    const device = this.presence.deviceOf(session);
    if (device?.record.generation !== session.generation) return;
    if ("statusJson" in changes) {
      const status = this.checker.statusOf(changes.statusJson, device.record.statusJson, device.profile);
      return this.presence.changeStatus(session, device, status);
    }
    if (session.holdsCalls) changes.clock.offsetMs -= this.platform.steady.skewMs;
    this.presence.changeClock(device, changes.clock);
  }

  answer(session: Session, answer: Answer, frameBytes: number): Write {
    const { callId } = answer;
    const bytes = Math.max(frameBytes, answer.resultJson.length);
    const canWait = session.bootId !== "" && callId.includes("/");
    if (!session.open.has(callId) && callId.includes("/") && !this.allowsUnasked(session, bytes))
      return canWait ? NOT_TAKEN : Write.NEEDLESS;
    if (canWait && frameBytes > SMALL_ANSWER_BYTES && !this.backPressure.hasRoomForAnswer(session))
      return this.backPressure.dropAnswer(session, callId, bytes);
    const flight = session.open.get(callId);
    const ran = answer.outcome === Outcome.SUCCEEDED || answer.outcome === Outcome.FAILED;
    // A thin device has no clock to go by, and starts a call as it arrives.
    if (ran && !session.holdsCalls)
      answer.firedAtMs = answer.firedAtMs ? answer.firedAtMs + this.platform.steady.skewMs : flight?.sentAtMs;
    if (ran && flight?.parcel.call.fireAtMs !== undefined)
      answer.firedUncertaintyMs ??= this.uncertaintyOf(session, answer, flight);
    const outcome = readAnswer(session.id, answer, this.limits);
    const write = this.parts.outcomes.report(session.principal.tenant, callId, outcome);
    if (!write && canWait) return this.backPressure.dropAnswer(session, callId, bytes);
    this.meter.count(outcome, flight);
    session.open.delete(callId);
    return write ?? Write.NEEDLESS;
  }

  chunk(session: Session, chunk: Chunk): void {
    this.parts.relay.pass(session, chunk);
  }

  emit(session: Session, emission: Emission): Write {
    if (session.holdsCalls && emission.emittedAtMs) emission.emittedAtMs -= this.platform.steady.skewMs;
    const device = this.presence.deviceOf(session);
    const write = device && this.parts.events.emit(device, emission, session.missedEvents);
    session.missedEvents = write ? 0 : session.missedEvents + emission.missedBefore + 1;
    return write ?? Write.NEEDLESS;
  }

  detach(session: Session): Promise<void> {
    this.sessions.delete(session);
    const device = this.presence.deviceOf(session);
    const known = this.presence.leave(session, this.platform.clock.now() - session.silentTicks * this.tickMs);
    this.resender.park(session, device);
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
      for (const session of staying.splice(0, aStep)) session.move();
      await pause(clock, MOVE_STEP_MS, signal);
    }
    await answered;
    // A thin device cannot send an answer again, so its stream is kept for as long as it owes one.
    const owes = (session: Session): boolean => [...session.open.values()].some(Boolean) && session.bootId === "";
    const lingers = (session: Session): boolean => session.open.size > 0 || (elsewhere() && session.bootId !== "");
    for (let waitedMs = 0; !signal.aborted; waitedMs += MOVE_STEP_MS) {
      if (![...this.sessions].some(waitedMs < PARTING_MS ? lingers : owes) && this.parts.router.held.idle) break;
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
      const owner = known.profile.guestOf;
      const advice =
        owner && ` It was bridged with the token ${quote(owner)}. Use a token of that name, or forget the device.`;
      throw new FleetError("conflict", `The id ${quote(id)} belongs to another device of the fleet.${advice}`);
    } catch (error) {
      this.platform.audit.record(principal, { action: "attach", refused: (error as FleetError).code, subject: id });
      throw error;
    }
  }

  /** For a device that does not say how sure it is of its starting time. */
  private uncertaintyOf(session: Session, { firedAtMs = 0 }: Answer, { sentAtMs }: Flight): number {
    const measured = session.holdsCalls ? this.presence.deviceOf(session)?.record.clock : undefined;
    // The handler started between the call's leaving and its answer's arrival.
    return (
      measured?.uncertaintyMs ??
      Math.max(Math.abs(firedAtMs - sentAtMs), Math.abs(this.platform.steady.now() - firedAtMs))
    );
  }

  /** An answer can be to a call from an earlier stream, but a device must not fill the store with made-up ones. */
  private allowsUnasked({ principal, id }: Session, bytes: number): boolean {
    const key = deviceKey(principal.tenant, id);
    const used = this.unaskedBytes.get(key) ?? { bytes: 0 };
    if (used.bytes === 0) this.unaskedBytes.set(key, used);
    if (
      used.bytes > Math.min(UNASKED.bytes, UNASKED.mostOfBudget * this.platform.store.spaceOf("operations").budgetBytes)
    )
      return false;
    used.bytes += bytes + 128;
    return true;
  }

  /** Devices that are welcomed in one turn share the frame. */
  private welcome(session: Session): Outgoing {
    if (this.latestWelcomes.length === 0) setImmediate(() => (this.latestWelcomes = []));
    return (this.latestWelcomes[Number(session.holdsCalls)] ??= new Outgoing({
      case: "welcome",
      value: {
        heartbeatIntervalMs: this.tickMs * TICKS_A_HEARTBEAT,
        silenceLimitMs: this.tickMs * TICKS_OF_SILENCE,
        sentAtMs: this.nowFor(session),
        limits: this.checker.limitsToTell(),
        lanes: true,
      },
    }));
  }

  private tick(): void {
    const nowMs = this.platform.steady.now();
    const greetingTicks = Math.min(UNANSWERED.ticks, UNANSWERED.greetingMs / this.tickMs);
    for (const session of this.sessions) {
      // Only the welcome tells a device how often to beat, so the wait for it is not silence.
      if (session.awaitsWelcome) session.silentTicks = session.unansweredTicks = 0;
      else if (++session.silentTicks > TICKS_OF_SILENCE) session.abandon();
      else if (++session.unansweredTicks > (session.id === "" ? greetingTicks : UNANSWERED.ticks)) session.reassure();
      if (session.displacedTicks !== undefined && ++session.displacedTicks > TICKS_A_HEARTBEAT + 1)
        this.conflicts.dismiss(session, false);
      if (session.movesAtMs <= nowMs && session.move()) session.movesAtMs = Infinity;
      if (session.open.size === 0) continue;
      for (const [callId, flight] of session.open) {
        if (!flight || flight.parcel.call.deadlineMs > nowMs) continue;
        if (this.parts.router.withdraw(session, callId, TOO_SLOW)) continue;
        countCalls(Outcome.UNKNOWN);
        // A handler that overruns can still be cancelled, but its call will not be sent again.
        if (flight.parcel.call.correlationId === "" || session.open.size > MOST_OVERRUNS) session.open.delete(callId);
        else session.open.set(callId, undefined);
      }
    }
    this.resender.sweep();
  }
}
