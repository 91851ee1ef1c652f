import type { Clock } from "../clock.ts";
import { SendWindow } from "./send-window.ts";

/** Where a frame waits. Urgent frames, such as stops, cancellations and heartbeats, wait nowhere. */
export const LANES = { calls: 0, events: 1, bulk: 2 } as const;
export type Lane = (typeof LANES)[keyof typeof LANES];

/** A larger call is bulk, and is overtaken by smaller ones. */
export const LARGEST_CALL_BYTES = 64 * 1024;
/** A stop or its answer is urgent up to this size. */
export const LARGEST_URGENT_BYTES = 4 * 1024;

/** Calls have most of the turns. The others have some, so that a busy device still gets its events out. */
const TURNS: readonly Lane[] = [LANES.calls, LANES.calls, LANES.events, LANES.calls, LANES.calls, LANES.bulk];

export interface Piece {
  lane: number;
  data: Uint8Array;
  first: boolean;
  last: boolean;
}

/** The stream beneath an outbox. */
export interface Outlet<Frame> {
  writeFrame(frame: Frame): void;
  writePiece(piece: Piece): void;
  writeMark(): void;
  encode(frame: Frame): Uint8Array;
}

export interface Posting {
  /** A later frame with the same key takes this one's place, and the key withdraws it. */
  readonly key?: string | undefined;
  /** Called as the last of it is written, so in the order in which the other end reads whole frames. */
  readonly onWritten?: (() => void) | undefined;
}

interface Waiting<Frame> {
  readonly lane: Lane;
  frame: Frame;
  bytes: number;
  posting: Posting | undefined;
  /** Set once it has been begun in pieces. */
  rest?: Uint8Array;
}

/**
 * Keeps frames in this process until the link has room for them, so that an urgent frame finds little ahead of it.
 * Frames of one lane keep their order. One that is larger than the link takes at once goes in pieces.
 */
export class Outbox<Frame> {
  waitingBytes = 0;
  private readonly window: SendWindow;
  /** Made when a frame first has to wait, which on most links is never. */
  private queues: { lanes: Set<Waiting<Frame>>[]; byKey: Map<string, Waiting<Frame>> } | undefined;
  private turn = 0;
  private started = false;

  constructor(
    clock: Pick<Clock, "monotonic">,
    private readonly outlet: Outlet<Frame>,
  ) {
    this.window = new SendWindow(clock);
  }

  /** What has been written and is not known to have been read. */
  get unreadBytes(): number {
    return this.window.unreadBytes;
  }

  /** Frames wait until this is called. */
  start(): void {
    this.started = true;
    this.pump();
  }

  /** Whether a frame of this size would be written at once. */
  isClearFor(bytes: number): boolean {
    return this.started && !this.queues && this.window.isOpen && bytes <= this.window.pieceBytes;
  }

  post(lane: Lane, frame: Frame, bytes: number, posting?: Posting): void {
    if (this.isClearFor(bytes)) {
      this.outlet.writeFrame(frame);
      this.count(bytes);
      return posting?.onWritten?.();
    }
    const key = posting?.key;
    const earlier = key === undefined ? undefined : this.queues?.byKey.get(key);
    if (earlier?.lane === lane && !earlier.rest) {
      this.waitingBytes += bytes - earlier.bytes;
      return void Object.assign(earlier, { frame, bytes, posting });
    }
    // In another lane, the earlier frame could arrive after this one.
    if (earlier && earlier.lane !== lane) this.withdraw(key!);
    const { lanes, byKey } = (this.queues ??= { lanes: [new Set(), new Set(), new Set()], byKey: new Map() });
    const waiting = { lane, frame, bytes, posting };
    lanes[lane]!.add(waiting);
    if (key !== undefined) byKey.set(key, waiting);
    this.waitingBytes += bytes;
    this.pump();
  }

  /** Returns true if the frame was still here, and so will never arrive. */
  withdraw(key: string): boolean {
    const latest = this.queues?.byKey.get(key);
    if (!latest) return false;
    const [head] = this.queues!.lanes[latest.lane]!;
    if (head !== latest && head!.posting?.key === key) this.remove(head!);
    this.remove(latest);
    return true;
  }

  markSeen(): void {
    this.window.markSeen(this.queues !== undefined);
    this.pump();
  }

  /** Writes all that waits, whatever the link holds. */
  flush(): void {
    while (this.queues) this.writeNext(this.queues.lanes);
  }

  /** Forgets all that waits. */
  clear(): void {
    this.queues = undefined;
    this.waitingBytes = 0;
  }

  private pump(): void {
    while (this.started && this.queues && this.window.isOpen) this.writeNext(this.queues.lanes);
  }

  private writeNext(lanes: Set<Waiting<Frame>>[]): void {
    let waiting: Waiting<Frame> | undefined;
    while (!waiting) [waiting] = lanes[TURNS[(this.turn = (this.turn + 1) % TURNS.length)]!]!;
    const { pieceBytes } = this.window;
    if (!waiting.rest && waiting.bytes <= pieceBytes) {
      this.outlet.writeFrame(waiting.frame);
      this.count(waiting.bytes);
    } else {
      const rest = waiting.rest ?? this.outlet.encode(waiting.frame);
      const [data, last] = [rest.subarray(0, pieceBytes), rest.length <= pieceBytes];
      this.outlet.writePiece({ lane: waiting.lane, data, first: !waiting.rest, last });
      this.count(data.length);
      waiting.rest = rest.subarray(pieceBytes);
      if (!last) return;
    }
    this.remove(waiting);
    waiting.posting?.onWritten?.();
  }

  private count(bytes: number): void {
    if (this.window.add(bytes)) this.outlet.writeMark();
  }

  private remove(waiting: Waiting<Frame>): void {
    const { lanes, byKey } = this.queues!;
    const key = waiting.posting?.key;
    lanes[waiting.lane]!.delete(waiting);
    if (key !== undefined && byKey.get(key) === waiting) byKey.delete(key);
    this.waitingBytes -= waiting.bytes;
    if (lanes.every(({ size }) => size === 0)) this.clear();
  }
}
