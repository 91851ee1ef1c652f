import type { Clock } from "../../../core/clock.ts";
import { Reassembler } from "../../../core/link/reassembler.ts";
import { FleetError } from "../../../core/errors.ts";
import { longestResult } from "../../../core/binary.ts";
import { checkLimit, type Limits } from "../../../core/limits.ts";
import type { ClockOffset } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type {
  Answer,
  AttachRequest,
  Chunk,
  Declaration,
  Emission,
  Fragment,
  Hello,
  KeptStops,
} from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Write } from "../../store/writer.ts";
import type { BackPressure } from "./back-pressure.ts";
import type { Flight, Skills } from "./flight.ts";
import { Downlink, MARK } from "./downlink.ts";
import { type Link, type LinkReader, Outgoing, readFrame } from "./link.ts";
import { Receipts } from "./receipts.ts";

/** What the dispatcher does with a session's frames. Each may throw a FleetError, which ends the session. */
export interface SessionHost {
  readonly limits: Limits;
  readonly backPressure: BackPressure;
  readonly clock: Clock;
  /** A stop is waiting for the device's welcome. */
  hurry(session: Session): void;
  keepStops(session: Session, kept: KeptStops): void;
  /** The time as it is told to this device. */
  nowFor(session: Session): number;
  attach(session: Session, hello: Hello): void;
  /** It has lost its id to another machine, and is still alive. */
  conflict(session: Session): void;
  declare(session: Session, declaration: Declaration): void;
  change(session: Session, changes: { statusJson: string } | { clock: ClockOffset }): void;
  answer(session: Session, answer: Answer, bytes: number): Write;
  chunk(session: Session, chunk: Chunk): void;
  emit(session: Session, emission: Emission): Write;
  /** Resolves once the fleet knows that the device has left. */
  detach(session: Session): Promise<void>;
}

/** A device with more than this unread gets no more calls until it reads. */
const BACKLOG_BYTES = 4 * 2 ** 20;
const MOST_OPEN_CALLS = 10_000;
/** Stops, and the frames that end calls, have this many times the room, so that nothing else can use up theirs. */
const STOP_ROOM = 2;
/** For what surrounds the largest part of a frame. */
const FRAME_ROOM = 64 * 1024;

/** A hello may be as large as any frame, since a status that is too large must not keep its device out. */
export const largestFrameBytes = (limits: Limits): number =>
  FRAME_ROOM + Math.max(2 * limits.declarationBytes, longestResult(limits), limits.eventBytes);

/** Until its hello is whole, a stream must bring this much for its bytes to count as a sign of life. */
const GREETING_STEP_BYTES = 1024;

/** What a stream that has lost its id ends on. Its last answers and events are still taken. */
const SIGNS_OF_LIFE: unknown[] = ["heartbeat", "markSeen", "declaration"];

const MOVE = new Outgoing({ case: "move", value: {} });
const MARK_SEEN = new Outgoing({ case: "markSeen", value: {} });

type Stage =
  | { name: "greeting" | "attached" | "closed" }
  | { name: "joining"; first: Outgoing[]; early: Map<string | Outgoing, Outgoing> };

/** The protocol of one device's stream, from its hello to its end. */
export class Session implements LinkReader, Skills {
  id = "";
  bootId = "";
  evaluatesWhere = false;
  holdsCalls = false;
  resends = false;
  obeysGuards = false;
  takesLabels = false;
  /** Its hello recorded a device as offline, so it does not speak for that device. */
  recordsOnly = false;
  /** For each stop: whether the device has been told of it, and whether its stop functions have been called. */
  stops: Map<string, { latched: boolean; called: boolean }> | undefined;
  /** While its events are being dropped: the sequence of the first of them, which must come again before any other. */
  awaitedSequence: number | undefined;
  /** Of its record in the fleet; 0 until it has one. */
  generation = 0;
  silentTicks = 0;
  /** Since it was last answered. This grows while its heartbeats wait behind a large frame. */
  unansweredTicks = 0;
  /** Set once another boot has taken its id: how long it has had to show that it is still alive. */
  displacedTicks: number | undefined;
  /** When it is asked to move, for its age. */
  movesAtMs = Infinity;
  /** Events that this dispatcher had to drop, to be reported with the next one. */
  missedEvents = 0;
  /** The calls that it has not answered. One that it brought from an earlier stream has no flight. */
  readonly open = new Map<string, Flight | undefined>();
  private stage: Stage = { name: "greeting" };
  /** Of the large result that is on its way. */
  private parts: { pieces: Uint8Array[]; bytes: number } | undefined;
  private downlink: Downlink | undefined;
  private reassembler: Reassembler | undefined;
  private greetingBytes = 0;
  private readonly answers = new Receipts();
  private readonly emissions = new Receipts();

  constructor(
    readonly principal: Principal,
    private readonly link: Link,
    private readonly host: SessionHost,
  ) {}

  get maxFrameBytes(): number {
    return largestFrameBytes(this.host.limits);
  }

  /** Whether a caller waits for an answer of it that is not stored. */
  get hasDirectCall(): boolean {
    for (const flight of this.open.values()) if (flight?.parcel.call.correlationId === "") return true;
    return false;
  }

  /** Whether some call has not been written to the link yet. */
  get hasWaitingCalls(): boolean {
    return this.awaitsWelcome || (this.downlink?.outbox.waitingBytes ?? 0) > 0;
  }

  get awaitsWelcome(): boolean {
    return this.stage.name === "joining";
  }

  heard(bytes: number): void {
    if (this.stage.name === "greeting" && (this.greetingBytes += bytes) < GREETING_STEP_BYTES) return;
    this.silentTicks = this.greetingBytes = 0;
  }

  /** Shows a device that it is heard, if it has been since its last heartbeat. */
  reassure(): void {
    if (this.silentTicks >= this.unansweredTicks - 1 || this.link.backlogBytes > 0) return;
    this.unansweredTicks = 0;
    this.link.send(new Outgoing({ case: "confirmation", value: this.confirmation() }));
  }

  receive({ frame }: AttachRequest, bytes: number): void {
    if (this.stage.name === "closed") return;
    if (this.displacedTicks !== undefined && SIGNS_OF_LIFE.includes(frame.case)) return this.host.conflict(this);
    if (frame.case === "heartbeat") {
      this.unansweredTicks = 0;
      const reply = { echo: frame.value.echo, sentAtMs: this.host.nowFor(this), confirmation: this.confirmation() };
      if (this.link.backlogBytes < BACKLOG_BYTES)
        this.link.send(new Outgoing({ case: "heartbeatReply", value: reply }));
      if (frame.value.clock && this.generation > 0) this.host.change(this, { clock: frame.value.clock });
    } else if ((frame.case === "hello") !== (this.stage.name === "greeting")) {
      throw new FleetError("invalid_argument", "A stream must begin with a hello, and have only one.");
    } else if (frame.case === "hello") this.greet(frame.value);
    else if (this.recordsOnly) return;
    else if (frame.case === "answer")
      this.acknowledge(
        this.answers,
        this.host.answer(this, this.whole(frame.value), bytes),
        frame.value.resultInParts ? Infinity : bytes,
      );
    else if (frame.case === "part") this.takePart(frame.value.json);
    else if (frame.case === "chunk") this.host.chunk(this, frame.value);
    else if (frame.case === "emission") this.takeEmission(frame.value, bytes);
    else if (frame.case === "status") this.host.change(this, { statusJson: frame.value.statusJson });
    else if (frame.case === "declaration") this.host.declare(this, frame.value);
    else if (frame.case === "keptStops") this.host.keepStops(this, frame.value);
    else if (frame.case === "fragment") this.takeFragment(frame.value);
    else if (frame.case === "mark") this.send(MARK_SEEN);
    else if (frame.case === "markSeen") this.downlink?.outbox.markSeen();
  }

  /** Sends the welcome, and then the calls that came while the fleet was being told. */
  welcome(welcome: Outgoing): void {
    if (this.stage.name !== "joining") return;
    const { first, early } = this.stage;
    this.stage = { name: "attached" };
    for (const outgoing of [welcome, ...first, ...early.values()]) this.link.send(outgoing);
    this.downlink?.outbox.start();
  }

  /** Returns false if the call was not taken, and will never be written. */
  call(flight: Flight): boolean {
    const { downlink, link, stage } = this;
    const [outgoing, { callId }] = [flight.frameFor(this), flight.parcel.call];
    if (this.open.size >= MOST_OPEN_CALLS || stage.name === "closed" || !link.writable) return false;
    if ((downlink?.outbox.waitingBytes ?? 0) + link.backlogBytes >= BACKLOG_BYTES) return false;
    if (downlink) downlink.post(callId, outgoing);
    else if (stage.name === "joining") stage.early.set(callId, outgoing);
    else if (!link.send(outgoing)) return false;
    this.open.set(callId, flight);
    return true;
  }

  /** Like `call`, for a stop function that is to run at once. It goes before all that waits. */
  stop(flight: Flight): boolean {
    const [outgoing, { callId }] = [flight.frameFor(this), flight.parcel.call];
    if (this.downlink?.isLarge(outgoing)) return this.call(flight);
    if (!this.sendFirst(outgoing)) return false;
    if (this.open.size >= STOP_ROOM * MOST_OPEN_CALLS) this.open.delete(this.open.keys().next().value!);
    this.open.set(callId, flight);
    if (this.stage.name === "joining") this.host.hurry(this);
    return true;
  }

  /** Takes back a call that still waits for the link, and gives it if it did. The device will never see it. */
  withdraw(callId: string): Flight | undefined {
    const { stage, downlink } = this;
    const flight = this.open.get(callId);
    if (!flight || !(downlink?.outbox.withdraw(callId) ?? (stage.name === "joining" && stage.early.delete(callId))))
      return undefined;
    // The device may have the first copy of a call that is sent again.
    if (flight.parcel.call.resent) return undefined;
    this.open.delete(callId);
    return flight;
  }

  send(outgoing: Outgoing): boolean {
    if (this.stage.name === "joining") return this.stage.early.set(outgoing, outgoing).size > 0;
    return this.stage.name === "attached" && this.link.backlogBytes < BACKLOG_BYTES && this.link.send(outgoing);
  }

  /** For a stop, and for what a guard ends. */
  sendFirst(outgoing: Outgoing): boolean {
    const { stage, link } = this;
    if (stage.name === "joining") return stage.first.push(outgoing) > 0;
    return stage.name === "attached" && link.backlogBytes < STOP_ROOM * BACKLOG_BYTES && link.send(outgoing);
  }

  noteStop(id: string): { latched: boolean; called: boolean } {
    const stop = this.stops?.get(id) ?? { latched: false, called: false };
    (this.stops ??= new Map()).set(id, stop);
    return stop;
  }

  /** Asks the device to attach again. Returns false if it could not be told. */
  move(): boolean {
    return this.send(MOVE);
  }

  /** Another boot has its id. It is not ended at once, since whether it still answers tells a clone from a restart. */
  displace(): void {
    this.displacedTicks ??= 0;
    this.downlink?.outbox.clear();
    if (this.downlink) this.link.send(MARK);
  }

  fail(error: FleetError): void {
    // What a device declares will be just as wrong next time. A later frame need not be.
    this.dismiss(error, this.generation > 0);
  }

  /** Ends the stream and tells the device why. */
  dismiss({ code, message }: Pick<FleetError, "code" | "message">, reconnect: boolean): void {
    if (this.stage.name === "closed") return;
    this.confirm();
    this.link.send(new Outgoing({ case: "goodbye", value: { error: { code, message }, reconnect } }));
    this.link.end();
    this.closed();
  }

  /** Gives up a device that has gone silent. */
  abandon(): void {
    this.link.cut();
    this.closed();
  }

  closed(): void {
    if (this.stage.name === "closed") return;
    this.stage = { name: "closed" };
    this.host.backPressure.forget(this);
    this.dropParts();
    this.downlink?.outbox.clear();
    void this.host.detach(this).then(() => {
      this.confirm();
      this.link.end();
    });
  }

  private greet(hello: Hello): void {
    this.id = hello.deviceId;
    this.bootId = hello.bootId;
    this.evaluatesWhere = hello.evaluatesWhere;
    this.holdsCalls = hello.holdsCalls;
    this.resends = hello.resends;
    this.obeysGuards = hello.guards;
    this.takesLabels = hello.takesLabels;
    if (hello.lanes) this.downlink = new Downlink(this.host.clock, this.link);
    for (const callId of hello.openCallIds.slice(0, MOST_OPEN_CALLS / 2)) this.open.set(callId, undefined);
    this.stage = { name: "joining", first: [], early: new Map() };
    this.host.attach(this, hello);
  }

  private takeFragment(fragment: Fragment): void {
    const whole = (this.reassembler ??= new Reassembler(this.maxFrameBytes)).add(fragment);
    if (!whole) return;
    const request = readFrame(whole, this.link.encoding);
    if (request.frame.case === "fragment") throw new FleetError("invalid_argument", "A fragment cannot hold another.");
    this.receive(request, whole.length);
  }

  private takePart(json: Uint8Array): void {
    const { limits } = this.host;
    const parts = (this.parts ??= { pieces: [], bytes: 0 });
    // A piece costs memory even if it is empty.
    const bytes = Math.max(json.length, 64);
    parts.bytes += bytes;
    this.host.backPressure.takePart(this, bytes);
    if (parts.bytes > longestResult(limits) + FRAME_ROOM) checkLimit(limits, "resultBytes", parts.bytes);
    parts.pieces.push(Buffer.from(json));
  }

  private dropParts(): void {
    this.host.backPressure.endParts(this, this.parts?.bytes ?? 0);
    this.parts = undefined;
  }

  private takeEmission(emission: Emission, bytes: number): void {
    if (!this.host.backPressure.dropsEvent(this, emission.sequence, bytes))
      this.acknowledge(this.emissions, this.host.emit(this, emission), bytes);
  }

  private whole(answer: Answer): Answer {
    if (!answer.resultInParts) return answer;
    const resultJson = Buffer.concat(this.parts?.pieces ?? []).toString();
    this.dropParts();
    return { ...answer, resultJson };
  }

  private acknowledge(receipts: Receipts, write: Write, bytes: number): void {
    if (receipts.add(write, bytes)) write.whenStored(() => this.confirm());
  }

  private confirmation(): { answers: number; emissions: number } {
    return { answers: this.answers.confirmed, emissions: this.emissions.confirmed };
  }

  private confirm(): void {
    const value = this.confirmation();
    const worthTelling = value.answers + value.emissions > 0 && this.link.backlogBytes < BACKLOG_BYTES;
    if (worthTelling) this.link.send(new Outgoing({ case: "confirmation", value }));
  }
}
