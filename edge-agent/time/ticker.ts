import type { Clock } from "../../core/clock.ts";
import { oncePer } from "../shared.ts";

const ROUND_MS = 1000;
/** A large fleet takes its turns in slices, so that no call waits behind all of it. */
const SLICE = 100;

/** Runs each of its tasks about once a second, on one timer. */
class Ticker {
  private readonly tasks = new Set<() => void>();
  private round = this.tasks.values();
  private dueAtMs = 0;
  private cancelTimer: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** Returns a function that removes the task. The task must not throw. */
  add(task: () => void): () => void {
    if (this.tasks.add(task).size === 1) {
      this.dueAtMs = this.clock.monotonic();
      this.arm();
    }
    return () => {
      if (this.tasks.delete(task) && this.tasks.size === 0) this.cancelTimer?.();
    };
  }

  private arm(): void {
    const nowMs = this.clock.monotonic();
    this.dueAtMs = Math.max(nowMs, this.dueAtMs + ROUND_MS * Math.min(1, SLICE / this.tasks.size));
    this.cancelTimer = this.clock.after(this.dueAtMs - nowMs, () => this.tick());
  }

  private tick(): void {
    this.arm();
    for (let left = Math.min(SLICE, this.tasks.size); left > 0; left--) {
      const task = this.round.next().value ?? (this.round = this.tasks.values()).next().value;
      task?.();
    }
  }
}

/** The one ticker of all devices with this clock. */
export const tickerOf = oncePer((clock: Clock) => new Ticker(clock));
