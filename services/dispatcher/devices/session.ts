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
  Hello,
} from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Write } from "../write.ts";
import type { Flight, Skills } from "./flight.ts";
import { type Link, type LinkReader, Outgoing } from "./link.ts";
import { Receipts } from "./receipts.ts";

/** What the dispatcher does with a session's frames. Each may throw a FleetError, which ends the session. */
export interface SessionHost {
  readonly limits: Limits;
  now(): number;
  attach(session: Session, hello: Hello): void;
  declare(session: Session, declaration: Declaration): void;
  change(session: Session, changes: { statusJson: string } | { clock: ClockOffset }): void;
  answer(session: Session, answer: Answer): Write;
  chunk(session: Session, chunk: Chunk): void;
  emit(session: Session, emission: Emission): Write;
  /** Resolves once the fleet knows that the device has left. */
  detach(session: Session): Promise<void>;
}

/** A device with more than this unread gets no more calls until it reads. */
const BACKLOG_BYTES = 4 * 2 ** 20;
const MOST_OPEN_CALLS = 10_000;
/** For what surrounds the largest part of a frame. */
const FRAME_ROOM = 64 * 1024;

const largestHelloBytes = (limits: Limits): number => FRAME_ROOM + 2 * limits.declarationBytes;

export const largestFrameBytes = (limits: Limits): number =>
  Math.max(largestHelloBytes(limits), FRAME_ROOM + Math.max(longestResult(limits), limits.eventBytes));

export const MOVE = new Outgoing({ case: "move", value: {} });
const PART_TAKEN = new Outgoing({ case: "partTaken", value: {} });

type Stage = { name: "greeting" | "attached" | "closed" } | { name: "joining"; early: Outgoing[] };

/** The protocol of one device's stream, from its hello to its end. */
export class Session implements LinkReader, Skills {
  id = "";
  bootId = "";
  evaluatesWhere = false;
  holdsCalls = false;
  /** Of its record in the fleet; 0 until it has one. */
  generation = 0;
  silentTicks = 0;
  /** When it is asked to move, for its age. */
  movesAtMs = Infinity;
  /** Events that this dispatcher had to drop, to be reported with the next one. */
  missedEvents = 0;
  /** The calls that it has not answered. One that it brought from an earlier stream has no flight. */
  readonly open = new Map<string, Flight | undefined>();
  private stage: Stage = { name: "greeting" };
  /** Of the large result that is on its way. */
  private parts: { pieces: Uint8Array[]; bytes: number } | undefined;
  private readonly answers = new Receipts();
  private readonly emissions = new Receipts();

  constructor(
    readonly principal: Principal,
    private readonly link: Link,
    private readonly host: SessionHost,
  ) {}

  get maxFrameBytes(): number {
    const { limits } = this.host;
    return this.stage.name === "greeting" ? largestHelloBytes(limits) : largestFrameBytes(limits);
  }

  /** Whether it has sent something that could not be stored, and will send again on a new stream. */
  get needsNewStream(): boolean {
    return this.answers.broken && this.bootId !== "";
  }

  heard(): void {
    if (this.stage.name !== "greeting") this.silentTicks = 0;
  }

  receive({ frame }: AttachRequest, bytes: number): void {
    if (this.stage.name === "closed") return;
    if (frame.case === "heartbeat") {
      const reply = { echo: frame.value.echo, sentAtMs: this.host.now(), confirmation: this.confirmation() };
      if (this.link.backlogBytes < BACKLOG_BYTES)
        this.link.send(new Outgoing({ case: "heartbeatReply", value: reply }));
      if (frame.value.clock && this.generation > 0) this.host.change(this, { clock: frame.value.clock });
    } else if ((frame.case === "hello") !== (this.stage.name === "greeting")) {
      throw new FleetError("invalid_argument", "A stream must begin with a hello, and have only one.");
    } else if (frame.case === "hello") this.greet(frame.value);
    else if (frame.case === "answer")
      this.acknowledge(
        this.answers,
        this.host.answer(this, this.whole(frame.value)),
        frame.value.resultInParts ? Infinity : bytes,
      );
    else if (frame.case === "part") this.takePart(frame.value.json);
    else if (frame.case === "chunk") this.host.chunk(this, frame.value);
    else if (frame.case === "emission") this.acknowledge(this.emissions, this.host.emit(this, frame.value), bytes);
    else if (frame.case === "status") this.host.change(this, { statusJson: frame.value.statusJson });
    else if (frame.case === "declaration") this.host.declare(this, frame.value);
  }

  /** Sends the welcome, and then the calls that came while the fleet was being told. */
  welcome(welcome: Outgoing): void {
    if (this.stage.name !== "joining") return;
    const { early } = this.stage;
    this.stage = { name: "attached" };
    for (const outgoing of [welcome, ...early]) this.link.send(outgoing);
  }

  /** Returns false if the call was not written, and never will be. */
  call(flight: Flight): boolean {
    if (this.open.size >= MOST_OPEN_CALLS || !this.send(flight.frameFor(this))) return false;
    this.open.set(flight.parcel.call.callId, flight);
    return true;
  }

  send(outgoing: Outgoing): boolean {
    if (this.stage.name === "joining") return this.stage.early.push(outgoing) > 0;
    return this.stage.name === "attached" && this.link.backlogBytes < BACKLOG_BYTES && this.link.send(outgoing);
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
    for (const callId of hello.openCallIds.slice(0, MOST_OPEN_CALLS / 2)) this.open.set(callId, undefined);
    this.stage = { name: "joining", early: [] };
    this.host.attach(this, hello);
  }

  private takePart(json: Uint8Array): void {
    const { limits } = this.host;
    const parts = (this.parts ??= { pieces: [], bytes: 0 });
    // A piece costs memory even if it is empty.
    parts.bytes += Math.max(json.length, 64);
    if (parts.bytes > longestResult(limits) + FRAME_ROOM) checkLimit(limits, "resultBytes", parts.bytes);
    parts.pieces.push(Buffer.from(json));
    this.send(PART_TAKEN);
  }

  private whole(answer: Answer): Answer {
    if (!answer.resultInParts) return answer;
    const resultJson = Buffer.concat(this.parts?.pieces ?? []).toString();
    this.parts = undefined;
    return { ...answer, resultJson };
  }

  private acknowledge(receipts: Receipts, write: Write, bytes: number): void {
    if (receipts.add(write, bytes)) write.whenSettled(() => this.confirm());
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
