import { FleetError } from "../../core/errors.ts";
import { ANSWER_LIMIT_MS, type Attempt, type Caller } from "../connection/caller.ts";
import type { SubscribeOptions } from "../options.ts";
import { onAbort, unlessAborted } from "../connection/signals.ts";
import { endedEarly } from "../calls/waits.ts";

/** A stream to read with `for await`, once. It reads on from its cursor after any loss of connection. */
export interface Subscription<Item> extends AsyncIterable<Item> {
  /** Resolves once the subscription is in place, so that nothing later is missed. Rejects if it ends before that. */
  readonly ready: Promise<void>;
  /** Pass it as `since` to read on after what the loop has been given. Empty until there is one. */
  readonly cursor: string;
  /** Ends it, as leaving the loop does. */
  close(): void;
}

export interface Source<Item> {
  cursorOf(item: Item): string | undefined;
  open(
    attempt: Attempt,
    cursor: string,
  ): AsyncIterable<{ items: Item[]; cursor: string; caughtUp: boolean; last: boolean }>;
}

/** Holds one response at a time, so a loop that is slow slows its stream and nothing piles up. */
export class LiveSubscription<Item> implements Subscription<Item> {
  readonly ready: Promise<void>;
  cursor: string;
  private readonly stop = new AbortController();
  private readonly ended: Promise<void>;
  private over = false;
  private batch?: { items: Item[]; taken: number; drained: () => void };
  private readonly readers: (() => void)[] = [];

  constructor(
    caller: Caller,
    private readonly source: Source<Item>,
    private readonly options: SubscribeOptions,
  ) {
    this.cursor = typeof options.since === "string" ? options.since : "";
    const forget = [options.signal, caller.closed].map((signal) => onAbort(signal, () => this.close()));
    const plan = { signal: this.stop.signal, acts: false, repeatable: true, limitMs: ANSWER_LIMIT_MS };
    let markReady = (): void => {};
    const started = new Promise<void>((resolve) => (markReady = resolve));
    this.ended = caller
      .run(plan, (attempt) => this.pump(attempt, markReady))
      .finally(() => {
        forget.forEach((each) => each());
        this.over = true;
        this.wakeReaders();
      });
    this.ready = Promise.race([started, this.ended]);
    // Whoever does not wait for `ready` gets the same error from the loop.
    this.ready.catch(() => {});
  }

  close(): void {
    this.stop.abort(new FleetError("cancelled", "The subscription was closed."));
  }

  [Symbol.asyncIterator](): AsyncIterator<Item, undefined> {
    return {
      next: () => this.next(),
      return: () => {
        this.close();
        return Promise.resolve({ done: true, value: undefined });
      },
    };
  }

  private async next(): Promise<IteratorResult<Item, undefined>> {
    while (!this.stop.signal.aborted) {
      const { batch } = this;
      if (batch && batch.taken < batch.items.length) {
        const value = batch.items[batch.taken++] as Item;
        this.cursor = this.source.cursorOf(value) ?? this.cursor;
        return { done: false, value };
      }
      batch?.drained();
      if (this.over) {
        await this.ended;
        break;
      }
      await new Promise<void>((wake) => this.readers.push(wake));
    }
    return { done: true, value: undefined };
  }

  private async pump(attempt: Attempt, markReady: () => void): Promise<void> {
    let finished = false;
    for await (const { items, cursor, caughtUp, last } of this.source.open(attempt, this.cursor)) {
      markReady();
      if (items.length > 0) {
        // The time that the loop takes is not the server's silence.
        attempt.heard(Infinity, Infinity);
        await unlessAborted(attempt.options.signal, this.handOver(items));
      }
      // The server sends something every 5 s.
      attempt.heard(ANSWER_LIMIT_MS, Infinity);
      this.cursor = cursor || this.cursor;
      if (caughtUp) this.options.onCaughtUp?.();
      finished = last;
    }
    if (!finished) throw endedEarly();
  }

  /** Resolves when the loop has taken all of `items` and asks for more. */
  private handOver(items: Item[]): Promise<void> {
    return new Promise((drained) => {
      this.batch = { items, taken: 0, drained };
      this.wakeReaders();
    });
  }

  private wakeReaders(): void {
    for (const wake of this.readers.splice(0)) wake();
  }
}
