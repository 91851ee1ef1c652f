import { type Clock, every } from "../../core/clock.ts";
import type { Entry } from "./jetstream.ts";

/** An entry as JetStream repeats it, with the sequence of the one before it on its subject. */
interface Heard extends Entry {
  readonly previous: number;
}

export interface FollowerSource {
  /** Reads all that is stored after a sequence. */
  read(after: number): AsyncIterable<readonly Entry[]>;
  /** A time that the store's clock has reached. */
  seenAtMs(): number;
  /** Reports each new entry, at most once. Reports nothing in place of one that has to be read. */
  hear(onHeard: (heard: Heard | undefined) => void): () => void;
}

/** Finds an entry whose repeat was lost when no later one reveals the gap. */
const POLL_MS = 1000;
const MOST_HEARD = 256;

/** Follows one log: from JetStream's repeats while nothing is missing, and by reading when something is. */
export class Follower {
  /** By the store's clock: it has passed on all that was stored before this. */
  asOfMs = 0;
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
    /** Without one, it reads only when it is asked to or hears of a gap. */
    clock: Clock | undefined,
  ) {
    this.cleanups = [source.hear((heard) => this.onHeard(heard))];
    if (clock) this.cleanups.push(every(clock, POLL_MS, () => this.catchUpQuietly()));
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

  /** An entry with none before it may follow some that were removed unseen, so it is read instead. */
  private passOnHeard(): void {
    const follows = ({ sequence, previous }: Heard): boolean =>
      sequence <= this.position || previous === this.position || (previous > 0 && previous < this.position);
    while (this.heard[0] && follows(this.heard[0])) this.passOn(this.heard.shift()!);
  }

  private passOn(entry: Entry): void {
    if (this.stopped || entry.sequence <= this.position) return;
    this.position = entry.sequence;
    this.asOfMs = Math.max(this.asOfMs, entry.storedAtMs);
    this.onEntry(entry);
  }

  private async read(): Promise<void> {
    if (this.stopped) return;
    const seenAtMs = this.source.seenAtMs();
    for await (const page of this.source.read(this.position)) {
      // If the repeats got further, the log is being followed live and nothing older is missing.
      const overtaken = page.at(-1)!.sequence < this.position && this.heard.length === 0;
      for (const entry of page) this.passOn(entry);
      this.passOnHeard();
      if (overtaken || this.stopped) return;
    }
    this.asOfMs = Math.max(this.asOfMs, seenAtMs);
  }

  /** A failure is left to the next poll. */
  private catchUpQuietly(): void {
    this.catchUp().catch(() => {});
  }
}
