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
