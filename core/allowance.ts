import type { Clock } from "./clock.ts";

/** A token bucket: `size` takes at once, and that many again in each period. */
export class Allowance {
  private left: number;
  private filledAtMs: number;

  constructor(
    private readonly size: number,
    private readonly periodMs: number,
    private readonly clock: Pick<Clock, "monotonic">,
  ) {
    this.left = size;
    this.filledAtMs = clock.monotonic();
  }

  /** How long until a take would succeed. */
  get waitMs(): number {
    const nowMs = this.clock.monotonic();
    this.left = Math.min(this.size, this.left + ((nowMs - this.filledAtMs) * this.size) / this.periodMs);
    this.filledAtMs = nowMs;
    return Math.max(0, ((1 - this.left) * this.periodMs) / this.size);
  }

  take(): boolean {
    if (this.waitMs > 0) return false;
    this.left--;
    return true;
  }
}
