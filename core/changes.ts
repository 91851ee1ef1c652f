/** Tells listeners and waiters that something has changed. */
export class Changes<Change = void> {
  private readonly listeners = new Set<(change: Change) => void>();

  /** Returns a function that stops listening. */
  listen(listener: (change: Change) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  notify(change: Change): void {
    for (const listener of this.listeners) listener(change);
  }

  /** Resolves once `condition` holds, checking now and after each change, or as soon as `signal` aborts. */
  until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    if (signal.aborted || condition()) return Promise.resolve();
    return new Promise((resolve) => {
      const end = (): void => {
        stopListening();
        signal.removeEventListener("abort", end);
        resolve();
      };
      const stopListening = this.listen(() => condition() && end());
      signal.addEventListener("abort", end);
    });
  }
}

/** `Changes` for many things, of which few are waited for at a time. */
export class KeyedChanges {
  private readonly waited = new Map<string, { changes: Changes; waiters: number }>();

  notify(key: string): void {
    this.waited.get(key)?.changes.notify();
  }

  of(key: string): Pick<Changes, "until"> {
    return {
      until: async (condition, signal) => {
        const shared = this.waited.get(key) ?? { changes: new Changes(), waiters: 0 };
        this.waited.set(key, shared);
        shared.waiters++;
        await shared.changes.until(condition, signal);
        if (--shared.waiters === 0) this.waited.delete(key);
      },
    };
  }
}
