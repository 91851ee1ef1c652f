import type { Clock } from "../../core/clock.ts";
import { oncePer } from "../shared.ts";
import type { TimeBase } from "./time-base.ts";

/** Timers are only good to a millisecond or two, so this last stretch is waited out without one. */
const FINE_MS = 3;
/** Even a short sleep overshoots, so the very end is spun. */
const SPIN_MS = 0.15;
/** A long wait is cut into pieces, so that it follows a better estimate of the time and notices a sleep. */
const LONGEST_WAIT_MS = 250;
/** How often to look whether a time that is in doubt has been measured. */
const DOUBT_POLL_MS = 2;
/** A clock that reads the same this many times in a row is a test's, and moves only between timers. */
const STILL_READINGS = 50_000;

/** The tasks of one instant. */
interface Beat {
  readonly atMs: number;
  readonly tasks: Set<() => void>;
}

/** Sleeping leaves the processor to other processes that wait for the same instant. A browser's page may not. */
function nap(forMs: number): void {
  try {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, forMs);
  } catch {
    // The spin that follows covers the whole stretch.
  }
}

/** Blocks until `atMs`, unless the clock stands still. */
function waitOut(time: TimeBase, atMs: number): void {
  let lastMs = time.now();
  if (atMs - lastMs > SPIN_MS) nap(atMs - lastMs - SPIN_MS);
  for (let still = 0; lastMs < atMs && still < STILL_READINGS;) {
    const nowMs = time.now();
    still = nowMs === lastMs ? still + 1 : 0;
    lastMs = nowMs;
  }
}

/** Where `atMs` is or belongs among beats in order. */
function placeOf(beats: readonly Beat[], atMs: number): number {
  let [low, high] = [0, beats.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (beats[middle]!.atMs < atMs) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Runs tasks at instants of the control plane's time: never early, and those of one instant back to back. */
class Scheduler {
  private readonly beats = new Map<TimeBase, Beat[]>();
  private cancelTimer: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** Returns a function that drops the task. The task must not throw. */
  hold(time: TimeBase, atMs: number, task: () => void): () => void {
    const beats = this.beats.get(time) ?? [];
    this.beats.set(time, beats);
    const place = placeOf(beats, atMs);
    if (beats[place]?.atMs !== atMs) {
      beats.splice(place, 0, { atMs, tasks: new Set() });
      if (place === 0) this.arm();
    }
    const beat = beats[place]!;
    beat.tasks.add(task);
    return () => {
      beat.tasks.delete(task);
      if (beat.tasks.size === 0) this.remove(time, beat);
    };
  }

  private remove(time: TimeBase, beat: Beat): void {
    const beats = this.beats.get(time) ?? [];
    const place = placeOf(beats, beat.atMs);
    if (beats[place] === beat) beats.splice(place, 1);
    if (beats.length === 0) this.beats.delete(time);
    if (this.beats.size === 0) this.cancelTimer?.();
  }

  /** The beat that is due first, of those whose time can be trusted. */
  private next(): { time: TimeBase; beat: Beat; leftMs: number } | undefined {
    let first;
    for (const [time, beats] of this.beats) {
      if (!time.trusted()) continue;
      const leftMs = beats[0]!.atMs - time.now();
      if (!first || leftMs < first.leftMs) first = { time, beat: beats[0]!, leftMs };
    }
    return first;
  }

  private arm(fineMs = FINE_MS): void {
    this.cancelTimer?.();
    if (this.beats.size === 0) return;
    const inDoubt = [...this.beats.keys()].some((time) => !time.trusted());
    const delayMs = Math.min((this.next()?.leftMs ?? Infinity) - fineMs, inDoubt ? DOUBT_POLL_MS : LONGEST_WAIT_MS);
    this.cancelTimer = this.clock.after(Math.max(0, delayMs), () => this.wake());
  }

  private wake(): void {
    // Beats that follow each other closely must still leave the process a turn for its sockets.
    const endMs = this.clock.monotonic() + FINE_MS + 1;
    for (let next; (next = this.next()) && next.leftMs <= Math.max(0, endMs - this.clock.monotonic());) {
      const { time, beat } = next;
      this.remove(time, beat);
      waitOut(time, beat.atMs);
      if (time.now() < beat.atMs) return this.putBack(time, beat);
      for (const task of beat.tasks) task();
    }
    this.arm();
  }

  private putBack(time: TimeBase, beat: Beat): void {
    this.beats.set(time, [beat, ...(this.beats.get(time) ?? [])]);
    this.arm(0);
  }
}

/** The one scheduler of all devices with this clock. */
export const schedulerOf = oncePer((clock: Clock) => new Scheduler(clock));
