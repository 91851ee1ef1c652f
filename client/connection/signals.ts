const followers = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Runs `task` when `signal` aborts, or now if it has, and returns a function that calls that off.
 * A signal gets one listener however many calls share it, since Node warns of a leak at eleven.
 */
export function onAbort(signal: AbortSignal | undefined, task: () => void): () => void {
  if (signal?.aborted) task();
  if (!signal || signal.aborted) return () => {};
  const tasks = followers.get(signal) ?? new Set();
  if (!followers.has(signal)) {
    followers.set(signal, tasks);
    signal.addEventListener("abort", () => tasks.forEach((each) => each()), { once: true });
  }
  tasks.add(task);
  return () => tasks.delete(task);
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. */
export function unlessAborted<Value>(signal: AbortSignal, work: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => reject(signal.reason as Error));
    void work.then(resolve, reject).finally(forget);
  });
}
