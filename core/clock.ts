/** The present and timers, so that tests can supply their own. */
export interface Clock {
  /** Milliseconds since the Unix epoch, with fractions. It follows the wall clock when that is set. */
  now(): number;
  /** Milliseconds since some fixed moment, with fractions. It never jumps. */
  monotonic(): number;
  /** Runs `task` once after `delayMs`, and returns a function that cancels it. */
  after(delayMs: number, task: () => void): () => void;
}

/** A longer delay makes `setTimeout` fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

let origin = performance.timeOrigin;

export const systemClock: Clock = {
  now() {
    // `Date.now` has no fractions and the monotonic clock ignores adjustments, so each corrects the other.
    const before = performance.now();
    const wall = Date.now();
    const after = performance.now();
    origin = Math.min(Math.max(origin, wall - after), wall + 1 - before);
    return origin + after;
  },
  monotonic: () => performance.now(),
  after(delayMs, task) {
    let timer: ReturnType<typeof setTimeout>;
    const arm = (leftMs: number): void => {
      timer =
        leftMs > LONGEST_TIMER_MS
          ? setTimeout(arm, LONGEST_TIMER_MS, leftMs - LONGEST_TIMER_MS)
          : setTimeout(task, Math.max(0, Math.ceil(leftMs)));
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Runs `task` again and again, `intervalMs` apart, and returns a function that stops it. */
export function every(clock: Clock, intervalMs: number, task: () => void): () => void {
  const tick = (): void => {
    cancel = clock.after(intervalMs, tick);
    task();
  };
  let cancel = clock.after(intervalMs, tick);
  return () => cancel();
}

/** Resolves after `delayMs`, or as soon as `signal` aborts. */
export function pause(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const end = (): void => {
      cancel();
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const cancel = clock.after(delayMs, end);
    signal?.addEventListener("abort", end);
  });
}

/** Waits for `work`, but no longer than `limitMs`. Resolves to nothing if it gave way. */
export async function within<Value>(clock: Clock, limitMs: number, work: Promise<Value>): Promise<Value | undefined> {
  let cancel = (): void => {};
  const givenWay = new Promise<undefined>((resolve) => (cancel = clock.after(limitMs, () => resolve(undefined))));
  try {
    return await Promise.race([work, givenWay]);
  } finally {
    cancel();
  }
}
