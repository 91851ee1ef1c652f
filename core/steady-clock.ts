import { Changes } from "./changes.ts";
import type { Clock } from "./clock.ts";

/** A smaller adjustment of the wall clock is followed. */
const STEP_MS = 1000;
/** Some systems count their uptime in whole seconds. */
const UPTIME_SLACK_MS = 1500;
/** Two wall clocks that seem closer than this are taken to agree, and the message between them to be slow. */
const SAME_WALL_MS = 30_000;

/**
 * The time by which deadlines, locks and intervals are measured. It equals the wall clock until that is stepped, and
 * then goes on as if nothing had happened. Time that the machine spends asleep does count.
 */
export class SteadyClock implements Clock {
  /** The wall clock has been stepped. */
  readonly steps = new Changes();
  private wallLeadMs: number;
  private uptimeLeadMs: number;

  constructor(
    private readonly wall: Clock,
    /** A clock that is never set, but runs on while the machine sleeps. */
    private readonly uptimeMs: () => number,
    private skew = 0,
  ) {
    this.wallLeadMs = wall.now() - wall.monotonic();
    this.uptimeLeadMs = uptimeMs() - wall.monotonic();
  }

  /** This time less the wall clock's. */
  get skewMs(): number {
    this.now();
    return this.skew;
  }

  now(): number {
    const [wallMs, monotonicMs] = [this.wall.now(), this.wall.monotonic()];
    const jumpMs = wallMs - monotonicMs - this.wallLeadMs;
    this.wallLeadMs += jumpMs;
    if (Math.abs(jumpMs) > STEP_MS) this.absorb(jumpMs, monotonicMs);
    return wallMs + this.skew;
  }

  monotonic(): number {
    return this.wall.monotonic();
  }

  after(delayMs: number, task: () => void): () => void {
    return this.wall.after(delayMs, task);
  }

  toWall(steadyMs: number): number {
    return steadyMs - this.skewMs;
  }

  /** Takes the steady time of another process, whose wall clock showed `wallMs` a moment ago. */
  agreeWith(wallMs: number, skewMs: number): void {
    const apartMs = wallMs - this.toWall(this.now());
    this.setSkew(skewMs + (Math.abs(apartMs) < SAME_WALL_MS ? 0 : apartMs));
  }

  private absorb(jumpMs: number, monotonicMs: number): void {
    const sleptMs = this.uptimeMs() - monotonicMs - this.uptimeLeadMs;
    this.uptimeLeadMs += sleptMs;
    const slept = sleptMs > UPTIME_SLACK_MS;
    if (slept && Math.abs(jumpMs - sleptMs) < UPTIME_SLACK_MS) return;
    this.setSkew(this.skew - jumpMs + (slept ? sleptMs : 0));
    this.steps.notify();
  }

  /** A clock that was stepped there and back is the wall clock again. */
  private setSkew(skewMs: number): void {
    this.skew = Math.abs(skewMs) < STEP_MS / 2 ? 0 : skewMs;
  }
}
