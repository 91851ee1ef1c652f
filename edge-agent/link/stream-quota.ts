// A proxy may limit the body of a request, and a device's HTTP/2 stream is one request that never ends.
import type { Clock } from "../../core/clock.ts";

/** A cut this early is no limit that a device could work under. */
const LEAST_BYTES = 32 * 1024;
/** How long a limit is believed. After that one more cut shows it again, or it has been lifted. */
const BELIEVED_MS = 600_000;
/** The rest is for heartbeats and small answers, until the next stream is there. */
const USABLE = 0.9;

export const BODY_LIMIT_ADVICE = "Lift its limit for a request body (nginx: client_max_body_size 0).";

/** A stream that was reset while its connection stood. */
export interface Cut {
  /** What the dispatcher is known to have read, and what had been written. */
  readonly readBytes: number;
  readonly writtenBytes: number;
  /** Whether something large was on its way. */
  readonly busy: boolean;
}

/** Learns of such a limit from two streams in a row that were cut after the same number of bytes. */
export class BodyLimit {
  private lastCut: Cut | undefined;
  private learnt: { bytes: number; proven: boolean; atMs: number } | undefined;

  constructor(private readonly clock: Clock) {}

  /** Returns whether the cut shows a limit. */
  note(cut: Cut): boolean {
    const { lastCut = cut } = this;
    const bytes = Math.max(cut.readBytes, lastCut.readBytes);
    const isSame = lastCut !== cut && bytes >= LEAST_BYTES && bytes <= Math.min(cut.writtenBytes, lastCut.writtenBytes);
    this.lastCut = cut;
    if (isSame) this.learnt = { bytes, proven: cut.busy, atMs: this.clock.monotonic() };
    return isSame;
  }

  quotaForNewStream(): StreamQuota | undefined {
    const { learnt } = this;
    if (!learnt || this.clock.monotonic() - learnt.atMs > BELIEVED_MS) return undefined;
    return new StreamQuota(Math.floor(learnt.bytes * USABLE), learnt.proven);
  }
}

/** What one stream may still carry. What does not fit is kept by its sender, and goes on the next stream. */
export class StreamQuota {
  full = false;
  /** What the stream had used when it was welcomed. */
  helloBytes = 0;
  private claimedBytes = 0;

  constructor(
    readonly bytes: number,
    /** Whether a payload that no stream could carry should be given up. Without proof, it is tried. */
    readonly proven: boolean,
  ) {}

  /** After one refusal all others are refused too, so that events keep their order. A new stream refuses nothing. */
  claim(bytes: number, writtenBytes: number): boolean {
    const claimed = Math.max(this.claimedBytes, writtenBytes) + bytes;
    this.full ||= claimed > this.bytes && (this.claimedBytes > 0 || writtenBytes > this.helloBytes + this.bytes / 20);
    if (!this.full) this.claimedBytes = claimed;
    return !this.full;
  }
}
