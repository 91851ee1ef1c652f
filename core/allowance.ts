import type { Clock } from "./clock.ts";

/** A token bucket: `size` takes at once, and that many again in each period. */
export class Allowance {
  private tokens: number;
  private filledAtMs: number;

  constructor(
    private readonly size: number,
    private readonly periodMs: number,
    private readonly clock: Pick<Clock, "monotonic">,
  ) {
    this.tokens = size;
    this.filledAtMs = clock.monotonic();
  }

  /** How many takes would succeed now, with a fraction. */
  get left(): number {
    const nowMs = this.clock.monotonic();
    this.tokens = Math.min(this.size, this.tokens + ((nowMs - this.filledAtMs) * this.size) / this.periodMs);
    this.filledAtMs = nowMs;
    return this.tokens;
  }

  /** How long until a take would succeed. */
  get waitMs(): number {
    return Math.max(0, ((1 - this.left) * this.periodMs) / this.size);
  }

  take(): boolean {
    if (this.waitMs > 0) return false;
    this.tokens--;
    return true;
  }
}
