import type { Clock } from "../../core/clock.ts";

/** Lets promises that can settle do so. */
export const settle = () => new Promise<void>((resolve) => setImmediate(resolve));

/** A clock that moves only when told to. */
export class ManualClock implements Clock {
  /** The wall clock less the monotonic one. Raise it to make the machine seem to have slept. */
  wallLeadMs = 1_800_000_000_000;
  readonly timers = new Set<{ atMs: number; task: () => void }>();
  private elapsedMs = 0;

  now() {
    return this.wallLeadMs + this.elapsedMs;
  }

  monotonic() {
    return this.elapsedMs;
  }

  after(delayMs: number, task: () => void) {
    const timer = { atMs: this.elapsedMs + Math.max(0, delayMs), task };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Moves on without running timers, as time passes for a process that is busy. */
  block(forMs: number) {
    this.elapsedMs += forMs;
  }

  /** Moves on, running each timer that falls due and the promises that follow from it. */
  async advance(forMs: number) {
    const endMs = this.elapsedMs + forMs;
    for (;;) {
      await settle();
      const [timer] = [...this.timers].sort((a, b) => a.atMs - b.atMs);
      if (!timer || timer.atMs > endMs) break;
      this.timers.delete(timer);
      this.elapsedMs = Math.max(this.elapsedMs, timer.atMs);
      timer.task();
    }
    this.elapsedMs = Math.max(this.elapsedMs, endMs);
  }
}
