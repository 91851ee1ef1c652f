/** Makes one value for each object, which all devices of a process then share. */
export function oncePer<Key extends object, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new WeakMap<Key, Value>();
  return (key) => {
    if (!made.has(key)) made.set(key, make(key));
    return made.get(key)!;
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
