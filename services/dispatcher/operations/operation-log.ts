import type { MessageInitShape } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { Changes } from "../../../core/changes.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { decode, encode } from "../../../core/wire.ts";
import { type OperationEntry, OperationEntrySchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Follower } from "../../bus/follower.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import { Write } from "../write.ts";
import { watchQueue } from "../../monitor/metrics.ts";

export interface OperationName {
  readonly tenant: string;
  readonly id: string;
}

export type NewEntry = NonNullable<MessageInitShape<typeof OperationEntrySchema>["entry"]>;

/** A write that takes longer than this is also sent to whoever waits for it, without storage. */
const SLOW_WRITE_MS = 1000;
const BACKLOG_BYTES = 64 * 2 ** 20;
const RETRIES_AT_ONCE = 32;

interface Unstored {
  readonly subject: string;
  readonly bytes: Uint8Array;
  readonly write: Write;
}

export const keyOf = ({ tenant, id }: OperationName): string => `${tenant}/${id}`;

const read = (bytes: Uint8Array): OperationEntry => checkFormat(decode(OperationEntrySchema, bytes), "This operation");

/** Writes and reads the entries of operations. */
export class OperationLog {
  private readonly ownUnstored = new Changes<Unstored>();
  private readonly settlements = new Changes();
  private readonly backlog: Unstored[] = [];
  private backlogBytes = 0;
  private retrying = false;
  private unsettled = 0;

  constructor(private readonly platform: Pick<Platform, "bus" | "storage" | "clock" | "log">) {
    watchQueue("unstored_outcomes", () => this.unsettled);
  }

  /** Tries once, and throws if storage fails. */
  async append(name: OperationName, entry: NewEntry): Promise<void> {
    await this.platform.storage.operations.append(subjects.operation(name.tenant, name.id), this.encoded(entry));
  }

  /**
   * Stores an entry as soon as that is possible, and meanwhile lets it be overheard. Resolves when the first try has
   * ended or is slow; `write` settles when it is stored, or given up because the backlog is full.
   */
  record({ tenant, id }: OperationName, entry: NewEntry, write = new Write()): Promise<void> {
    const { bus, storage, clock } = this.platform;
    const unstored = { subject: subjects.operation(tenant, id), bytes: this.encoded(entry), write };
    this.unsettled++;
    write.whenSettled(() => {
      this.unsettled--;
      this.settlements.notify();
    });
    return new Promise((resolve) => {
      let told = false;
      const tell = (): void => {
        if (told) return;
        told = true;
        bus.publish(subjects.unstored(tenant, id), unstored.bytes);
        this.ownUnstored.notify(unstored);
        resolve();
      };
      const cancel = clock.after(storage.operations.healthy ? SLOW_WRITE_MS : SLOW_WRITE_MS / 10, tell);
      void this.store(unstored).then((stored) => {
        cancel();
        if (stored) resolve();
        else tell();
      });
    });
  }

  /** Passes on each stored entry after a sequence, or the error that says why it cannot be read. */
  follow(
    { tenant, id }: OperationName,
    after: number,
    onEntry: (entry: OperationEntry, sequence: number) => void,
    onUnreadable: (error: Error) => void,
  ): Follower {
    return this.platform.storage.operations.follow(subjects.operation(tenant, id), after, ({ bytes, sequence }) => {
      let entry;
      try {
        entry = read(bytes);
      } catch (error) {
        return onUnreadable(error as Error);
      }
      onEntry(entry, sequence);
    });
  }

  /** Passes on the entries that any dispatcher could not store in time. Returns a function that stops that. */
  overhear({ tenant, id }: OperationName, onEntry: (entry: OperationEntry) => void): () => void {
    const subject = subjects.operation(tenant, id);
    const stopOwn = this.ownUnstored.listen((own) => own.subject === subject && onEntry(read(own.bytes)));
    const stopOthers = this.platform.bus.subscribe(subjects.unstored(tenant, id), (bytes) => onEntry(read(bytes)));
    return () => {
      stopOwn();
      stopOthers();
    };
  }

  async entryAt({ tenant, id }: OperationName, sequence: number): Promise<OperationEntry | undefined> {
    const entry = await this.platform.storage.operations.next(subjects.operation(tenant, id), sequence - 1);
    return entry?.sequence === sequence ? read(entry.bytes) : undefined;
  }

  /** Resolves once all that was recorded is stored, or `signal` aborts. */
  flushed(signal: AbortSignal): Promise<void> {
    return this.settlements.until(() => this.unsettled === 0, signal);
  }

  private encoded(entry: NewEntry): Uint8Array {
    return encode(OperationEntrySchema, { format: STORE_FORMAT, writtenAtMs: this.platform.clock.now(), entry });
  }

  private async store(unstored: Unstored): Promise<boolean> {
    try {
      await this.platform.storage.operations.append(unstored.subject, unstored.bytes);
      unstored.write.settle("stored");
      return true;
    } catch (error) {
      if (this.backlogBytes + unstored.bytes.length > BACKLOG_BYTES) unstored.write.settle("lost");
      else {
        this.backlog.push(unstored);
        this.backlogBytes += unstored.bytes.length;
      }
      if (!this.retrying) void this.retry(error);
      return false;
    }
  }

  private async retry(cause: unknown): Promise<void> {
    const { clock, log } = this.platform;
    this.retrying = true;
    log.warn({ reason: (cause as Error).message }, "outcomes cannot be stored, and are kept until they can");
    const backoff = new Backoff(clock, 100, 1000);
    for (let working = false; this.backlog.length > 0;) {
      if (!working) await backoff.wait();
      const next: Unstored[] = this.backlog.splice(0, working ? RETRIES_AT_ONCE : 1);
      for (const { bytes } of next) this.backlogBytes -= bytes.length;
      working = !(await Promise.all(next.map((unstored) => this.store(unstored)))).includes(false);
    }
    log.info("outcomes are being stored again");
    this.retrying = false;
  }
}
