import { type Clock, every } from "../../core/clock.ts";
import type { Entry } from "./jetstream.ts";

/** An entry as JetStream repeats it, with the sequence of the one before it on its subject. */
interface Heard extends Entry {
  readonly previous: number;
}

export interface FollowerSource {
  next(after: number): Promise<Entry | undefined>;
  /** Reports each new entry, at most once. Reports nothing in place of one that has to be read with `next`. */
  hear(onHeard: (heard: Heard | undefined) => void): () => void;
}

/** Finds an entry whose repeat was lost when no later one reveals the gap. */
const POLL_MS = 1000;
const MOST_HEARD = 256;

/** Follows one log: by ear while nothing is missing, and by reading when something is. */
export class Follower {
  private heard: Heard[] = [];
  private reading: Promise<void> | undefined;
  private queued: Promise<void> | undefined;
  private stopped = false;
  private readonly cleanups: (() => void)[];

  constructor(
    private readonly source: FollowerSource,
    /** The sequence of the last entry passed on. */
    public position: number,
    private readonly onEntry: (entry: Entry) => void,
    clock: Clock,
  ) {
    this.cleanups = [source.hear((heard) => this.onHeard(heard)), every(clock, POLL_MS, () => this.catchUpQuietly())];
  }

  /** Resolves once every entry that was stored before this call has been passed on. */
  catchUp(): Promise<void> {
    if (!this.reading) return (this.reading = this.read().finally(() => (this.reading = undefined)));
    return (this.queued ??= this.reading
      .catch(() => {})
      .then(() => {
        this.queued = undefined;
        return this.catchUp();
      }));
  }

  stop(): void {
    this.stopped = true;
    for (const cleanup of this.cleanups) cleanup();
  }

  private onHeard(heard: Heard | undefined): void {
    if (heard && this.heard.length < MOST_HEARD) this.heard.push(heard);
    this.passOnHeard();
    if (!heard || this.heard.length > 0) this.catchUpQuietly();
  }

  private passOnHeard(): void {
    while (this.heard[0] && this.heard[0].previous <= this.position) this.passOn(this.heard.shift()!);
  }

  private passOn(entry: Entry): void {
    if (this.stopped || entry.sequence <= this.position) return;
    this.position = entry.sequence;
    this.onEntry(entry);
  }

  private async read(): Promise<void> {
    while (!this.stopped) {
      const entry = await this.source.next(this.position);
      if (!entry) return;
      // If the ear got there first, the log is being followed live and nothing older is missing.
      const overtaken = entry.sequence <= this.position && this.heard.length === 0;
      this.passOn(entry);
      this.passOnHeard();
      if (overtaken) return;
    }
  }

  /** A failure is left to the next poll. */
  private catchUpQuietly(): void {
    this.catchUp().catch(() => {});
  }
}
