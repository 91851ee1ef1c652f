import type { Clock } from "../../core/clock.ts";
import { LARGEST_URGENT_BYTES, Outbox, type Outlet, type Piece, type Posting } from "../../core/link/outbox.ts";
import { encode } from "../../core/wire.ts";
import { AttachRequestSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { laneOf, sizeOf } from "./lanes.ts";
import type { Link, OutgoingFrame } from "./link.ts";
import type { Cut, StreamQuota } from "./stream-quota.ts";

const MARK: OutgoingFrame = { case: "mark", value: {} };
/** An answer of this size is sent on a stream whose quota is used up. */
const SMALL_BYTES = 1024;
/** How often a full stream is looked at. It also gives the confirmations of what it carried time to arrive. */
const RENEWAL_CHECK_MS = 1000;
/** Heartbeats and marks are written past the outbox, so it does not know whether they were read. */
const UNCOUNTED_BYTES = 4 * 1024;

export interface Sending extends Posting {
  /** For the answer to a stop. */
  readonly urgent?: boolean;
}

/** Decides when each of a device's frames is written to one stream. */
export class Sender implements Outlet<OutgoingFrame> {
  private outbox: Outbox<OutgoingFrame> | undefined;
  private partAtMs = -Infinity;
  private cancelCheck: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly link: Link,
    private readonly quota: StreamQuota | undefined,
    /** The stream can carry no more, and has written all that it took. */
    private readonly onFull: () => void,
  ) {}

  /** The largest payload that is worth sending, if a proxy is known to set one. */
  get largestBytes(): number | undefined {
    const { quota } = this;
    return quota?.proven ? Math.max(SMALL_BYTES, quota.bytes - quota.helloBytes) : undefined;
  }

  get cut(): Cut {
    const { link, outbox } = this;
    const [writtenBytes, unreadBytes] = [link.writtenBytes ?? 0, outbox?.unreadBytes ?? 0];
    const busy = (outbox?.waitingBytes ?? 0) > 0 || this.isUploading();
    return { writtenBytes, readBytes: writtenBytes - unreadBytes - UNCOUNTED_BYTES, busy };
  }

  /** A dispatcher without lanes gets every frame at once. */
  start(hasLanes: boolean): void {
    if (hasLanes) (this.outbox = new Outbox(this.clock, this)).start();
    if (this.quota) this.quota.helloBytes = this.link.writtenBytes ?? 0;
  }

  send(frame: OutgoingFrame, sending?: Sending): void {
    const bytes = sizeOf(frame);
    // The parts of a result were claimed together.
    if (frame.case === "part") this.partAtMs = this.clock.monotonic();
    else if (!(frame.case === "answer" && bytes <= SMALL_BYTES) && !this.claim(bytes)) return;
    if (this.outbox && !(sending?.urgent && bytes <= LARGEST_URGENT_BYTES))
      return this.outbox.post(laneOf(frame, bytes), frame, bytes, sending);
    this.link.send(frame);
    sending?.onWritten?.();
  }

  /** Whether the stream can carry this much more. */
  claim(bytes: number): boolean {
    if (!this.quota || this.quota.claim(bytes, this.link.writtenBytes ?? 0)) return true;
    this.renewSoon();
    return false;
  }

  /** Heartbeats and small answers use a quota up too. */
  checkQuota(): void {
    if (this.quota && (this.link.writtenBytes ?? 0) > this.quota.bytes) this.renewSoon();
  }

  withdraw(key: string): void {
    this.outbox?.withdraw(key);
  }

  markSeen(): void {
    this.outbox?.markSeen();
  }

  flush(): void {
    this.outbox?.flush();
  }

  /** Forgets what waits, which the next stream will be given again. */
  stop(): void {
    this.cancelCheck?.();
    this.outbox?.clear();
  }

  writeFrame(frame: OutgoingFrame): void {
    this.link.send(frame);
  }

  writePiece(value: Piece): void {
    this.link.send({ case: "fragment", value });
  }

  writeMark(): void {
    this.link.send(MARK);
  }

  encode(frame: OutgoingFrame): Uint8Array {
    return encode(AttachRequestSchema, { frame });
  }

  private isUploading(): boolean {
    return this.clock.monotonic() - this.partAtMs < RENEWAL_CHECK_MS;
  }

  private renewSoon(): void {
    this.cancelCheck ??= this.clock.after(RENEWAL_CHECK_MS, () => {
      if (!this.cut.busy) return this.onFull();
      this.cancelCheck = undefined;
      this.renewSoon();
    });
  }
}
