import { oncePerDispatcher } from "../shared.ts";

/** Thousands of greetings at once would all time out together, and then all be tried again. */
const AT_ONCE = 128;

/** Lets the devices of a process attach to one dispatcher a few at a time, in the order in which they came. */
class Turnstile {
  private readonly inside = new Set<() => void>();
  private readonly queue = new Set<() => void>();

  /** Runs `attach` when its turn has come, and never at once. Returns a function that gives the turn up. */
  enter(attach: () => void): () => void {
    this.queue.add(attach);
    this.admit();
    return () => {
      this.queue.delete(attach);
      if (this.inside.delete(attach)) this.admit();
    };
  }

  private admit(): void {
    if (this.inside.size >= AT_ONCE) return;
    const [next] = this.queue;
    if (!next) return;
    this.queue.delete(next);
    this.inside.add(next);
    queueMicrotask(() => this.inside.has(next) && next());
  }
}

export const turnstileFor = oncePerDispatcher(() => new Turnstile());
