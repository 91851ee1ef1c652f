import type { Clock } from "../clock.ts";

const KB = 1024;
/** The most is a second and a half at 256 kbit/s, since a link that seems fast can turn that slow at any moment. */
const BYTES = { first: 12 * KB, least: 8 * KB, most: 48 * KB };
/** The round trip to stay under, which is what an urgent frame and its answer then take. */
const TARGET_MS = 600;
/** On a link that is long even when empty: how much may be added to that. */
const QUEUEING_MS = 300;
/** After this long without a measurement, the link may be another one. */
const STALE_MS = 1000;
const PIECES = 4;

interface Mark {
  readonly bytes: number;
  readonly sentAtMs: number;
}

/**
 * How many bytes a link may hold that its other end has not read. Buffers in kernels, proxies and modems cannot be
 * seen, so the sender puts marks between its frames, and sizes the window by how long they take to be answered.
 */
export class SendWindow {
  unreadBytes = 0;
  private bytes = BYTES.first;
  private unmarkedBytes = 0;
  private marks: Mark[] | undefined;
  private shortestMs = Infinity;
  private measuredAtMs = 0;

  constructor(private readonly clock: Pick<Clock, "monotonic">) {}

  get isOpen(): boolean {
    if (this.bytes !== BYTES.first && !this.marks && this.clock.monotonic() - this.measuredAtMs > STALE_MS) {
      this.bytes = BYTES.first;
      this.shortestMs = Infinity;
      this.unreadBytes = this.unmarkedBytes = 0;
    }
    return this.unreadBytes < this.bytes;
  }

  /** The most to write at once. */
  get pieceBytes(): number {
    return Math.floor(this.bytes / PIECES);
  }

  /** Counts a write in. Returns whether a mark must follow it. */
  add(bytes: number): boolean {
    this.unreadBytes += bytes;
    this.unmarkedBytes += bytes;
    if (this.unmarkedBytes < this.pieceBytes) return false;
    (this.marks ??= []).push({ bytes: this.unmarkedBytes, sentAtMs: this.clock.monotonic() });
    this.unmarkedBytes = 0;
    return true;
  }

  /** The oldest mark has been answered. The window grows only while `isWanted`, since it is not tested otherwise. */
  markSeen(isWanted: boolean): void {
    const mark = this.marks?.shift();
    if (!mark) return;
    if (this.marks!.length === 0) this.marks = undefined;
    this.unreadBytes -= mark.bytes;
    this.measuredAtMs = this.clock.monotonic();
    const tookMs = this.measuredAtMs - mark.sentAtMs;
    this.shortestMs = Math.min(this.shortestMs, tookMs);
    const targetMs = Math.max(TARGET_MS, this.shortestMs + QUEUEING_MS);
    // Never below what is unmarked, or nothing would open the window again.
    if (tookMs > targetMs) this.bytes = Math.max(BYTES.least, this.unmarkedBytes + 1, this.bytes - mark.bytes / 2);
    else if (isWanted && tookMs < targetMs - QUEUEING_MS / 2)
      this.bytes = Math.min(BYTES.most, this.bytes + mark.bytes * (tookMs < TARGET_MS / 4 ? 1 : 0.5));
  }
}
