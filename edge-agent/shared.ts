import type { Clock } from "../core/clock.ts";

/** Makes one value for each object, which all devices of a process then share. */
export function oncePer<Key extends object, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new WeakMap<Key, Value>();
  return (key) => {
    if (!made.has(key)) made.set(key, make(key));
    return made.get(key)!;
  };
}

/** Makes one value for each clock and dispatcher, and keeps it for as long as some device does. */
export function oncePerDispatcher<Value extends object>(
  make: (clock: Clock) => Value,
): (clock: Clock, url: string) => Value {
  const madeFor = oncePer<Clock, Map<string, WeakRef<Value>>>(() => new Map());
  return (clock, url) => {
    const byUrl = madeFor(clock);
    const shared = byUrl.get(url)?.deref();
    if (shared) return shared;
    for (const [known, reference] of byUrl) if (!reference.deref()) byUrl.delete(known);
    const value = make(clock);
    byUrl.set(url, new WeakRef(value));
    return value;
  };
}

/** The tasks to run when a signal aborts. One listener serves them all, as thousands of devices may share a signal. */
export const abortTasksOf = oncePer((signal: AbortSignal) => {
  const tasks = new Set<() => void>();
  signal.addEventListener("abort", () => tasks.forEach((task) => task()));
  return tasks;
});

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}
