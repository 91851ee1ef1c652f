import { type Clock, every } from "../../../core/clock.ts";
import { watchQueue } from "../../monitor/metrics.ts";
import { Write, type Writer } from "../../store/writer.ts";
import { Outgoing } from "./link.ts";
import type { Session } from "./session.ts";

const LOOK_MS = 100;
/** Past this many bytes of half-received results, only a few devices at a time go on, so that theirs get finished. */
const PARTS = { bytes: 32 * 2 ** 20, finishers: 4 };
/** A finisher that is quiet for this long loses its turn, and for the longer time once far too much is half received. */
const TURN_MS = { usual: LOOK_MS, crowded: 5000 };
/** How long a device that cannot send again on its stream has to move, before the stream is ended. */
const MOVE_WAIT_MS = 10_000;

const PART_TAKEN = new Outgoing({ case: "partTaken", value: {} });

/** The frames of one kind that were dropped from a stream. */
interface Dropped {
  bytes: number;
  /** Stands for them in the stream's receipts, so that they are not confirmed. */
  readonly write: Write;
  readonly callIds: string[];
  fromSequence: number;
}

type Room = Pick<Writer<never>, "roomFor">;

/**
 * Leaves results and events on their devices while storage is slower than they are. A stream is never paused, since
 * heartbeats and the answers to stops share it. Parts of results go unacknowledged, and other frames are dropped
 * unconfirmed and asked for again.
 */
export class BackPressure {
  private readonly droppedAnswers = new Map<Session, Dropped>();
  private readonly droppedEvents = new Map<Session, Dropped>();
  /** The parts that each stream has not been told of, longest waiting first. */
  private readonly owedParts = new Map<Session, number>();
  /** When each last sent a part. */
  private readonly finishers = new Map<Session, number>();
  private partBytes = 0;
  private stopLooking: (() => void) | undefined;

  constructor(
    private readonly outcomes: Room,
    private readonly events: Room,
    private readonly clock: Clock,
  ) {
    watchQueue("paused_devices", () => this.droppedAnswers.size + this.droppedEvents.size + this.owedParts.size);
  }

  hasRoomForAnswer({ principal }: Session): boolean {
    return this.outcomes.roomFor(principal.tenant) > 0;
  }

  dropAnswer(session: Session, callId: string, bytes: number): Write {
    const dropped = this.note(this.droppedAnswers, session, bytes);
    dropped.callIds.push(callId);
    return dropped.write;
  }

  /** Returns whether the event was dropped. After one, all that follow it are, so that they keep their order. */
  dropsEvent(session: Session, sequence: number, bytes: number): boolean {
    if (session.bootId === "") return false;
    if (session.awaitedSequence === sequence) session.awaitedSequence = undefined;
    if (session.awaitedSequence === undefined) {
      if (this.events.roomFor(session.principal.tenant) > 0) return false;
      session.awaitedSequence = session.resends ? sequence : Infinity;
      this.note(this.droppedEvents, session, 0).fromSequence = sequence;
    }
    const dropped = this.droppedEvents.get(session);
    if (dropped) dropped.bytes += bytes;
    return true;
  }

  takePart(session: Session, bytes: number): void {
    this.partBytes += bytes;
    if (this.finishers.has(session)) this.finishers.set(session, this.clock.monotonic());
    this.owedParts.set(session, (this.owedParts.get(session) ?? 0) + 1);
    if (!this.payIfRoom(session)) this.keepLooking();
  }

  /** A result is whole, or will never be. */
  endParts(session: Session, bytes: number): void {
    this.partBytes -= bytes;
    if (this.finishers.delete(session)) this.payParts(PARTS.finishers);
  }

  forget(session: Session): void {
    for (const each of [this.droppedAnswers, this.droppedEvents, this.owedParts]) each.delete(session);
  }

  private note(kind: Map<Session, Dropped>, session: Session, bytes: number): Dropped {
    const dropped = kind.get(session) ?? { bytes: 0, write: new Write(), callIds: [], fromSequence: 0 };
    kind.set(session, dropped);
    dropped.bytes += bytes;
    this.keepLooking();
    return dropped;
  }

  private payIfRoom(session: Session): boolean {
    if (this.hasRoomForAnswer(session) && this.partBytes >= PARTS.bytes && this.finishers.size < PARTS.finishers)
      this.finishers.set(session, this.clock.monotonic());
    const hasRoom = this.hasRoomForAnswer(session) && (this.partBytes < PARTS.bytes || this.finishers.has(session));
    // The result of an `invoke` is not stored, so it does not wait for storage.
    if (!hasRoom && !session.hasDirectCall) return false;
    for (let owed = this.owedParts.get(session)!; owed > 0; owed--) session.send(PART_TAKEN);
    this.owedParts.delete(session);
    return true;
  }

  private payParts(most: number): void {
    for (const session of this.owedParts.keys())
      if (most-- > 0) this.payIfRoom(session);
      else break;
  }

  private keepLooking(): void {
    this.stopLooking ??= every(this.clock, LOOK_MS, () => {
      const turnMs = this.partBytes < 4 * PARTS.bytes ? TURN_MS.usual : TURN_MS.crowded;
      for (const [session, atMs] of this.finishers)
        if (this.clock.monotonic() - atMs > turnMs) this.finishers.delete(session);
      this.payParts(Infinity);
      this.askAgain(this.droppedAnswers, this.outcomes);
      this.askAgain(this.droppedEvents, this.events);
      if (this.droppedAnswers.size + this.droppedEvents.size + this.owedParts.size > 0) return;
      this.stopLooking!();
      this.stopLooking = undefined;
    });
  }

  private askAgain(kind: Map<Session, Dropped>, writer: Room): void {
    const asked = new Map<string, number>();
    for (const [session, { bytes, write, callIds, fromSequence }] of kind) {
      const { tenant } = session.principal;
      if ((asked.get(tenant) ?? 0) >= writer.roomFor(tenant)) continue;
      asked.set(tenant, (asked.get(tenant) ?? 0) + bytes);
      if (!session.resends) this.move(session);
      else if (session.send(new Outgoing({ case: "resend", value: { callIds, fromSequence } }))) write.markStored();
      else continue;
      kind.delete(session);
    }
  }

  /** On a new stream, every device sends again what was not confirmed. */
  private move(session: Session): void {
    session.move();
    this.clock.after(MOVE_WAIT_MS, () =>
      session.dismiss(
        { code: "connection_error", message: "Storage was slow. Attach again, and send what was not confirmed." },
        true,
      ),
    );
  }
}
