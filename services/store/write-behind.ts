import type { Clock } from "../../core/clock.ts";
import type { Log } from "./log.ts";
import { type Write, Writer } from "./writer.ts";

const BACKLOG_CHARS = 32 * 2 ** 20;
const BATCH_CHARS = 256 * 1024;
/** Records gather for this long, so that a stream of calls does not become a stream of disk writes. */
const GATHER_MS = 100;

export interface RecordKind<Item> {
  subjectOf(tenant: string): string;
  encodeBatch(records: Item[]): Uint8Array;
  charsOf(record: Item): number;
  /** A record that says nothing but its `missedBefore`. */
  gap(): Item;
}

/** A log that nobody waits for. What does not fit in its buffer is dropped, and counted in the record after it. */
export class WriteBehindLog<Item extends { missedBefore?: number | undefined }> {
  readonly writer: Writer<Item>;
  private readonly missed = new Map<string, number>();
  private latestWrite: Write | undefined;

  constructor(
    log: Pick<Log, "appendOnce">,
    private readonly kind: RecordKind<Item>,
    clock: Clock,
  ) {
    this.writer = new Writer(clock, {
      capacityBytes: BACKLOG_CHARS,
      batchBytes: BATCH_CHARS,
      gatherMs: GATHER_MS,
      prepare: (records, tenant) => log.appendOnce(kind.subjectOf(tenant), kind.encodeBatch(records)),
    });
  }

  /** Returns false if the record was dropped. */
  add(tenant: string, record: Item): boolean {
    if (this.enqueue(tenant, record)) return true;
    this.missed.set(tenant, (this.missed.get(tenant) ?? 0) + 1);
    return false;
  }

  private enqueue(tenant: string, record: Item): boolean {
    record.missedBefore = this.missed.get(tenant);
    const write = this.writer.add(tenant, tenant, record, this.kind.charsOf(record));
    if (!write) return false;
    this.missed.delete(tenant);
    if (write !== this.latestWrite) (this.latestWrite = write).whenStored(() => this.reportGaps());
    return true;
  }

  private reportGaps(): void {
    for (const tenant of [...this.missed.keys()]) this.enqueue(tenant, this.kind.gap());
  }
}

/** A copy of the start of a text. A slice would keep all of a huge one in memory. */
export const cutText = (text: string, most: number): string =>
  text.length > most ? `${Buffer.from(text.slice(0, most)).toString()}…` : text;
