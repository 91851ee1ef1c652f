import type { Clock } from "../../core/clock.ts";
import { oncePerDispatcher } from "../shared.ts";

/** How fast two quartz clocks may part: 50 parts in a million. */
const DRIFT = 50e-6;
/** The wall clock gaining this much on the monotonic one at a stroke means that the device slept, or that it was set. */
const JUMP_MS = 50;
/** How long calls wait after a jump for a new measurement. */
const DOUBT_MS = 1000;
/** The least time between bursts of measurements that nothing forces. */
const BURST_GAP_MS = 2000;

/**
 * The control plane's time, as an offset from the monotonic clock. Each round trip bounds the offset from both sides,
 * and the tightest bounds are kept, so the estimate is never worse than that of the lowest round trip.
 */
export class TimeBase {
  private lowMs = -Infinity;
  private highMs = Infinity;
  private measuredAtMs = -Infinity;
  private offsetMs: number;
  private wallLeadMs: number;
  private jumpedAtMs = -Infinity;
  private burstAtMs = -Infinity;

  constructor(private readonly clock: Clock) {
    this.offsetMs = this.wallLeadMs = clock.now() - clock.monotonic();
  }

  /** Whether there has been any measurement. Until then, the device's wall clock stands in. */
  get known(): boolean {
    return this.measuredAtMs > -Infinity;
  }

  now(): number {
    return this.clock.monotonic() + this.offsetMs;
  }

  /** How far `now` may be off, either way: half of the shortest round trip. Nothing if it is not measured. */
  get uncertaintyMs(): number | undefined {
    const driftMs = DRIFT * (this.clock.monotonic() - this.measuredAtMs);
    return this.highMs === Infinity ? undefined : (this.highMs - this.lowMs) / 2 + driftMs;
  }

  /** Whether `now` can be acted on. Ask before every decision, for this is what notices a sleep. */
  trusted(): boolean {
    const atMs = this.noticeJump();
    return this.highMs < Infinity || (this.known && atMs - this.jumpedAtMs >= DOUBT_MS);
  }

  /** Takes in a round trip that began at `askedAtMs` on the monotonic clock and has just ended. */
  measure(askedAtMs: number, theirTimeMs: number): void {
    const atMs = this.noticeJump();
    // One that spans a sleep only looks short.
    if (askedAtMs < this.jumpedAtMs) return;
    const driftMs = DRIFT * (atMs - this.measuredAtMs);
    const lowMs = Math.max(theirTimeMs - atMs, this.lowMs - driftMs);
    const highMs = Math.min(theirTimeMs - askedAtMs, this.highMs + driftMs);
    // Bounds that contradict each other mean that the control plane's clock was set.
    [this.lowMs, this.highMs] = lowMs <= highMs ? [lowMs, highMs] : [theirTimeMs - atMs, theirTimeMs - askedAtMs];
    this.offsetMs = (this.lowMs + this.highMs) / 2;
    this.measuredAtMs = atMs;
  }

  /** Whether the asker should measure several times now. Of all devices that share this, only one is told to. */
  claimBurst(): boolean {
    const atMs = this.clock.monotonic();
    if (atMs - this.burstAtMs < BURST_GAP_MS) return false;
    this.burstAtMs = atMs;
    return true;
  }

  /** Whether nothing has been measured since the start or the last jump. */
  stale(): boolean {
    this.noticeJump();
    return this.highMs === Infinity;
  }

  /** The estimate as heartbeats report it. */
  report(): { offsetMs: number; uncertaintyMs: number } | undefined {
    if (this.stale()) return undefined;
    return { offsetMs: this.offsetMs - this.wallLeadMs, uncertaintyMs: this.uncertaintyMs! };
  }

  /** Returns the monotonic time. */
  private noticeJump(): number {
    const beforeMs = this.clock.monotonic();
    const wallMs = this.clock.now();
    const atMs = this.clock.monotonic();
    // A process that was paused between the readings has seen nothing.
    if (atMs - beforeMs > JUMP_MS / 4) return atMs;
    const jumpMs = wallMs - atMs - this.wallLeadMs;
    this.wallLeadMs += jumpMs;
    if (jumpMs < JUMP_MS) return atMs;
    // Until it is measured, take the jump for sleep: a call that is wrongly late is safer than one that runs hours late.
    this.offsetMs += jumpMs;
    this.jumpedAtMs = atMs;
    this.lowMs = this.burstAtMs = -Infinity;
    this.highMs = Infinity;
    return atMs;
  }
}

/** The estimate that all devices with this clock and this dispatcher share. */
export const timeBaseFor = oncePerDispatcher((clock) => new TimeBase(clock));
