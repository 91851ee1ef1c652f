import { type Clock, pause } from "./clock.ts";

/** Pauses between attempts: doubling up to a cap, and jittered so that many who failed together do not return together. */
export class Backoff {
  private failures = 0;

  constructor(
    private readonly clock: Clock,
    private readonly firstMs = 100,
    private readonly longestMs = 5000,
  ) {}

  /** Resolves after the next pause, or as soon as `signal` aborts. */
  wait(signal?: AbortSignal): Promise<void> {
    const ceilingMs = Math.min(this.longestMs, this.firstMs * 2 ** this.failures++);
    return pause(this.clock, ceilingMs * (0.5 + Math.random() / 2), signal);
  }

  reset(): void {
    this.failures = 0;
  }
}
