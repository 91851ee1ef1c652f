import { Changes } from "../../core/changes.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { tenantOfSubject } from "../bus/subjects.ts";
import {
  formatCursor,
  formatOldCursor,
  parseCursor,
  type Place,
  placeAfter,
  placeIn,
  type ReadKind,
} from "./cursor.ts";
import type { Follower } from "./follower.ts";
import { type Installation, trimmedThrough } from "./installation.ts";
import type { Entry } from "./jetstream.ts";
import { keepMsOf } from "./layout.ts";
import { Log } from "./log.ts";
import type { Stream } from "./stream.ts";

/** How much of a log's end is kept in memory for its live readers. */
export const TAIL_BYTES = 16 * 2 ** 20;
const PAGE_BYTES = 256 * 1024;
const ENTRY_BYTES = 256;
/** A tail that has not been able to read for this long may have missed entries that have expired since. */
const LONG_SILENCE_MS = 3000;

const NOUNS: Record<ReadKind, string> = {
  events: "events",
  started: "operations",
  calls: "calls",
  audit: "audit records",
  messages: "messages",
};

export interface Page {
  readonly entries: readonly Entry[];
  /** After these entries. */
  readonly place: Place;
  readonly caughtUp: boolean;
  /** The reader had caught up once, and is now more than the tail behind. */
  readonly fellBehind: boolean;
}

/** Ends a reader whose place may no longer hold. Its client comes back with its cursor, which is then judged. */
export const readAgainError = (): FleetError =>
  new FleetError("connection_error", "The stored history has changed. Go on from the last cursor.", { sent: false });

/** The newest entries of one log, followed once for all of its readers in this process. */
class Tail {
  readonly changes = new Changes();
  readers = 0;
  broken = false;
  /** Entries after this sequence are in memory. */
  floor: number;
  readonly follower: Follower;
  private readonly entries: Entry[] = [];
  private bytes = 0;
  private readAtMs: number;

  constructor(
    private readonly log: CursorLog,
    private readonly subject: string,
    private readonly start: Place,
    private readonly clock: Clock,
  ) {
    this.floor = start.after;
    this.readAtMs = clock.monotonic();
    this.follower = log.follow(
      subject,
      start.after,
      (entry) => this.add(entry),
      () => this.read(),
    );
  }

  get end(): Place {
    const { position: after, asOfMs } = this.follower;
    return { ...this.start, after, atMs: Math.max(this.start.atMs, asOfMs) };
  }

  /** The next entries after a sequence, which must not be below the floor. */
  after(sequence: number): Entry[] {
    const page = [];
    let at = this.entries.findLastIndex((entry) => entry.sequence <= sequence) + 1;
    for (let bytes = 0; at < this.entries.length && bytes < PAGE_BYTES; at++) {
      page.push(this.entries[at]!);
      bytes += this.entries[at]!.bytes.length;
    }
    return page;
  }

  close(): void {
    this.broken = true;
    this.follower.stop();
    this.changes.notify();
  }

  private async *read(): AsyncGenerator<readonly Entry[]> {
    const { log, subject, clock } = this;
    try {
      if (clock.monotonic() - this.readAtMs > LONG_SILENCE_MS) await log.checkKept(subject, this.end);
      yield* log.pages(subject, this.end);
      this.readAtMs = clock.monotonic();
    } catch (error) {
      if (error instanceof FleetError && error.code === "not_found") this.close();
      throw error;
    }
  }

  private add(entry: Entry): void {
    this.entries.push(entry);
    this.bytes += entry.bytes.length + ENTRY_BYTES;
    while (this.bytes > TAIL_BYTES) {
      const oldest = this.entries.shift()!;
      this.bytes -= oldest.bytes.length + ENTRY_BYTES;
      this.floor = oldest.sequence;
    }
    this.changes.notify();
  }
}

/** A log that clients read by cursor. A reader gets everything after its place, or an error that says what is missing. */
export class CursorLog extends Log {
  private readonly tails = new Map<string, Tail>();

  constructor(
    readonly kind: ReadKind,
    stream: Stream,
    private readonly installation: Installation,
    clock: Clock,
  ) {
    super(stream, clock);
    installation.newEpochs.listen(() => this.tails.forEach((tail) => tail.close()));
  }

  cursorAt(place: Place): string {
    const old = this.installation.hasOldReaders ? formatOldCursor(this.kind, place, this.clock.now()) : undefined;
    return old ?? formatCursor(this.kind, place);
  }

  /** After all that is stored now. */
  async end(subject: string): Promise<Place> {
    const { seenAtMs } = this.stream;
    const last = await this.stream.last(subject);
    const { epoch } = this.installation;
    if (last) return { ...placeAfter(last, epoch), atMs: Math.max(last.storedAtMs, seenAtMs) };
    return { after: await this.trimmedThrough(subject), skip: 0, atMs: seenAtMs, epoch };
  }

  /** Before the first entry that is kept of those stored at or after a time. */
  async placeAtTime(subject: string, atMs: number): Promise<Place> {
    const end = await this.end(subject);
    const first = await this.seek(subject, atMs);
    return first && first.sequence <= end.after ? placeIn(first, 0, end.epoch) : end;
  }

  /** Throws `not_found`, with a cursor to go on from, unless all that came after a cursor is still there. */
  async placeOf(subject: string, cursor: string): Promise<Place> {
    const { old, ...given } = parseCursor(this.kind, cursor);
    const { after, skip, atMs } = given;
    if (old && after === 0 && atMs === 0) {
      if (skip > 0) await this.checkKept(subject, given);
      return { ...(await this.firstAfter(subject, 0)), skip };
    }
    // Reading comes first, since it waits until the epoch is known.
    const reached = after + Math.sign(skip);
    const anchor = reached === 0 ? undefined : await this.stream.get({ seq: reached });
    const { facts, epoch } = this.installation;
    const noun = NOUNS[this.kind];
    if (!facts.epochs.some(({ id }) => id === given.epoch)) {
      const why = `This cursor is from before the store was wiped or rewound, or from another store, so the ${noun} after it may be lost.`;
      throw await this.gap(subject, why, 0);
    }
    const broken = this.installation.breakAfter(given.epoch, this.kind);
    if (broken && (broken.lost || reached > broken.kept)) {
      const { cause, beganAtMs } = broken.epoch;
      const why = `The store was ${cause} at ${new Date(beganAtMs).toJSON()}, and lost the ${noun} that were stored last before that.`;
      throw await this.gap(subject, why, Math.min(after, broken.kept), reached > broken.kept ? 0 : skip);
    }
    const rewritten = anchor
      ? !old && anchor.storedAtMs > atMs
      : reached > (await this.stream.describe())!.state.last_seq;
    if (rewritten) {
      const why = `The store has gone back to before this cursor, so the ${noun} that were stored last before that are lost.`;
      throw await this.gap(subject, why, old ? Infinity : (await this.placeAtTime(subject, atMs + 1)).after);
    }
    if (old && atMs > 0 && this.clock.now() - atMs - 1000 > keepMsOf(this.stream.info!))
      throw await this.expired(subject, after);
    const place = { after, skip, atMs: old ? (anchor?.storedAtMs ?? atMs) : atMs, epoch };
    if (anchor?.subject !== subject) await this.checkKept(subject, place);
    return place;
  }

  /** Throws as `placeOf` does if entries after a place have expired or were trimmed. */
  async checkKept(subject: string, { after, atMs }: Place): Promise<void> {
    // Entries go oldest first, so nothing is missing after one that is still there.
    if (after > 0 && (await this.stream.get({ seq: after }))?.subject === subject) return;
    const [info, trimmed] = await Promise.all([this.stream.describe(), this.trimmedThrough(subject)]);
    if (after < trimmed) {
      const why = `Some ${NOUNS[this.kind]} after this cursor were deleted to make room.`;
      throw await this.gap(subject, why, after);
    }
    const nowMs = info?.ts ? Date.parse(info.ts) : this.clock.now();
    if (info && after < info.state.first_seq - 1 && atMs < nowMs - keepMsOf(info))
      throw await this.expired(subject, after);
  }

  /** Like `scan`, but it throws rather than pass over entries that are gone. */
  async *pages(subject: string, from: Place): AsyncGenerator<Entry[]> {
    let place = from;
    for await (const entries of this.scan(subject, from.after)) {
      if (entries[0]!.sequence > place.after + 1 || entries.at(-1)!.sequence > place.after + entries.length)
        await this.checkKept(subject, place);
      if (this.installation.epoch !== from.epoch) throw readAgainError();
      place = placeAfter(entries.at(-1)!, from.epoch);
      yield entries;
    }
  }

  /** Reads from storage and then follows the live tail, until `signal` aborts. An empty page comes after `quietMs`. */
  async *read(subject: string, from: Place, quietMs: number, signal: AbortSignal): AsyncGenerator<Page> {
    const tail = await this.joinTail(subject);
    try {
      await tail.follower.catchUp();
      for (let [place, live] = [from, false]; !signal.aborted;) {
        if (tail.broken || this.installation.epoch !== from.epoch) throw readAgainError();
        const { floor } = tail;
        if (place.after < floor) {
          for await (const entries of this.pages(subject, place)) {
            place = placeAfter(entries.at(-1)!, from.epoch);
            yield { entries, place, caughtUp: place.after >= tail.end.after, fellBehind: live };
            if (place.after >= tail.floor || signal.aborted) break;
          }
          if (place.after >= floor || signal.aborted) continue;
          await this.checkKept(subject, place);
          place = { ...place, after: floor, skip: 0 };
        }
        const entries = tail.after(place.after);
        if (entries.length > 0) place = placeAfter(entries.at(-1)!, from.epoch);
        else place = { ...place, atMs: Math.max(place.atMs, tail.end.atMs) };
        const hasNews = (): boolean => tail.broken || place.after < tail.end.after;
        live ||= !hasNews();
        yield { entries, place, caughtUp: !hasNews(), fellBehind: false };
        if (hasNews()) await new Promise(setImmediate);
        else await withTimeLimit(timeLimit(this.clock, quietMs, signal), (quiet) => tail.changes.until(hasNews, quiet));
      }
    } finally {
      if (--tail.readers === 0) tail.close();
      if (tail.broken && this.tails.get(subject) === tail) this.tails.delete(subject);
    }
  }

  private async joinTail(subject: string): Promise<Tail> {
    const open = (): Tail | undefined => (this.tails.get(subject)?.broken ? undefined : this.tails.get(subject));
    let tail = open();
    if (!tail) {
      const end = await this.end(subject);
      this.tails.set(subject, (tail = open() ?? new Tail(this, subject, end, this.clock)));
    }
    tail.readers++;
    return tail;
  }

  private async trimmedThrough(subject: string): Promise<number> {
    const { facts } = (await this.installation.read()) ?? this.installation;
    return trimmedThrough(facts, this.kind, tenantOfSubject(subject));
  }

  private async firstAfter(subject: string, after: number): Promise<Place> {
    const end = await this.end(subject);
    const first = after < end.after ? await this.stream.next(subject, after) : undefined;
    return first ? placeIn(first, 0, end.epoch) : end;
  }

  private expired(subject: string, after: number): Promise<FleetError> {
    return this.gap(
      subject,
      `This cursor is older than ${NOUNS[this.kind]} are kept, so some may have expired.`,
      after,
    );
  }

  private async gap(subject: string, why: string, goOnAfter: number, skip = 0): Promise<FleetError> {
    const place = await this.firstAfter(subject, goOnAfter);
    const cursor = this.cursorAt({ ...place, skip: place.after === goOnAfter ? skip : 0 });
    return new FleetError("not_found", `${why} To read what is left, go on from the cursor ${cursor}.`, { cursor });
  }
}
