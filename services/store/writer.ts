import { Backoff } from "../../core/backoff.ts";
import { Changes } from "../../core/changes.ts";
import type { Clock } from "../../core/clock.ts";
import type { StorageError, Written } from "./jetstream.ts";

/** One write to storage, shared by all the items that went into it. */
export class Write {
  stored = false;
  private listeners: (() => void)[] = [];

  /** Stands for an item that needs no storing. */
  static readonly NEEDLESS = Object.assign(new Write(), { stored: true });

  whenStored(listener: () => void): void {
    if (this.stored) listener();
    else this.listeners.push(listener);
  }

  markStored(): void {
    this.stored = true;
    for (const listener of this.listeners.splice(0)) listener();
  }
}

/** One try at storing a batch. It is made again until it succeeds, so a repeat after `unsure` must do no harm. */
export type Attempt = () => Promise<Written>;

export interface WriterOptions<Item> {
  /** How much may wait, in all. */
  readonly capacityBytes: number;
  /** A batch of this size takes no more items. With 0, each item is written by itself and at once. */
  readonly batchBytes: number;
  /** How long an idle lane waits for more items. Left out, until the end of this turn. */
  readonly gatherMs?: number;
  readonly writesAtOnce?: number;
  prepare(items: Item[], lane: string, tenant: string): Attempt;
  /** Called once for a batch whose first try has failed, or that has waited for a second. */
  onDelay?(items: Item[], lane: string, tenant: string): void;
  /** Called when writes begin to fail, and without an error when they work again. */
  onTrouble?(error?: StorageError): void;
}

interface Batch<Item> {
  readonly items: Item[];
  readonly write: Write;
  bytes: number;
  /** Once it is being written or reported as delayed, it takes no more items. */
  sealed: boolean;
  attempt?: Attempt;
  cancelDelay?: (() => void) | undefined;
}

interface Lane<Item> {
  readonly key: string;
  readonly tenant: string;
  readonly batches: Batch<Item>[];
  failed: boolean;
}

/** Large writes that are under way hold up all else on the connection to NATS, so only this much may be. */
const LARGE = { bytes: 64 * 1024, bytesAtOnce: 4 * 2 ** 20 };
const DELAY_MS = 1000;
/** While writes fail, only this many lanes try again at a time. */
const RETRIES_AT_ONCE = 32;

/**
 * Stores items in batches, and tries until each is stored. The items of one lane keep their order, and a lane that is
 * refused holds up no other.
 */
export class Writer<Item> {
  /** How many items wait. */
  waiting = 0;
  private readonly lanes = new Map<string, Lane<Item>>();
  private readonly ready = new Set<Lane<Item>>();
  private readonly parked = new Set<Lane<Item>>();
  private readonly heldBy = new Map<string, number>();
  private readonly progress = new Changes();
  private readonly backoff: Backoff;
  private heldBytes = 0;
  private underWay = { writes: 0, largeBytes: 0 };
  private failing = false;
  private retrying = false;

  constructor(
    private readonly clock: Clock,
    private readonly options: WriterOptions<Item>,
  ) {
    this.backoff = new Backoff(clock, 100, 1000);
  }

  /** How many more bytes a tenant's producers should send. A tenant gets half of what the others leave. */
  roomFor(tenant: string): number {
    return (this.options.capacityBytes - this.heldBytes - (this.heldBy.get(tenant) ?? 0)) / 2;
  }

  /** Gives nothing, and keeps nothing, if the tenant is far past its room. */
  add(tenant: string, key: string, item: Item, bytes: number): Write | undefined {
    const { capacityBytes, batchBytes, gatherMs } = this.options;
    if ((this.heldBy.get(tenant) ?? 0) > 3 * (capacityBytes - this.heldBytes)) return undefined;
    this.hold(tenant, bytes, 1);
    const known = this.lanes.get(key);
    const lane = known ?? { key, tenant, batches: [], failed: false };
    let batch = lane.batches.at(-1);
    if (!batch || batch.sealed || batch.bytes >= batchBytes) lane.batches.push((batch = this.openBatch(lane)));
    batch.items.push(item);
    batch.bytes += bytes;
    if (known) return batch.write;
    this.lanes.set(key, lane);
    if (bytes >= batchBytes || gatherMs === 0) this.resume(lane);
    else if (gatherMs) this.clock.after(gatherMs, () => this.resume(lane));
    else setImmediate(() => this.resume(lane));
    return batch.write;
  }

  /** Resolves once all that was added before this call, or one tenant's part of it, is stored, or `signal` aborts. */
  flushed(signal: AbortSignal, tenant?: string): Promise<void> {
    const lanes = [...this.lanes.values()].filter((lane) => lane.tenant === (tenant ?? lane.tenant));
    const lasts = lanes.map(({ batches }) => batches.at(-1)!.write);
    return this.progress.until(() => {
      while (lasts.at(-1)?.stored) lasts.pop();
      return lasts.length === 0;
    }, signal);
  }

  private hold(tenant: string, bytes: number, items: number): void {
    const held = (this.heldBy.get(tenant) ?? 0) + bytes;
    if (held > 0) this.heldBy.set(tenant, held);
    else this.heldBy.delete(tenant);
    this.heldBytes += bytes;
    this.waiting += items;
  }

  private openBatch(lane: Lane<Item>): Batch<Item> {
    const batch: Batch<Item> = { items: [], write: new Write(), bytes: 0, sealed: false };
    if (this.options.onDelay)
      batch.cancelDelay = this.clock.after(this.failing ? DELAY_MS / 10 : DELAY_MS, () =>
        this.reportDelay(lane, batch),
      );
    return batch;
  }

  private reportDelay({ key, tenant }: Lane<Item>, batch: Batch<Item>): void {
    if (!batch.cancelDelay) return;
    batch.cancelDelay();
    batch.cancelDelay = undefined;
    batch.sealed = true;
    this.options.onDelay!(batch.items, key, tenant);
  }

  private resume(...lanes: Lane<Item>[]): void {
    for (const lane of lanes) this.ready.add(lane);
    for (const lane of this.ready) {
      if (this.underWay.writes >= (this.options.writesAtOnce ?? 256)) return;
      const { bytes } = lane.batches[0]!;
      const largeBytes = bytes > LARGE.bytes ? bytes : 0;
      if (largeBytes > 0 && this.underWay.largeBytes >= LARGE.bytesAtOnce) continue;
      this.ready.delete(lane);
      void this.write(lane, largeBytes);
    }
  }

  private async write(lane: Lane<Item>, largeBytes: number): Promise<void> {
    const { underWay, options } = this;
    const batch = lane.batches[0]!;
    batch.sealed = true;
    underWay.writes++;
    underWay.largeBytes += largeBytes;
    const written = await (batch.attempt ??= options.prepare(batch.items, lane.key, lane.tenant))();
    underWay.writes--;
    underWay.largeBytes -= largeBytes;
    this.failing = written.state !== "stored";
    if (written.state === "stored") this.finish(lane, batch);
    else {
      this.reportDelay(lane, batch);
      lane.failed = true;
      this.parked.add(lane);
      if (!this.retrying) void this.retry(written.error);
    }
    this.resume();
  }

  private finish(lane: Lane<Item>, batch: Batch<Item>): void {
    batch.cancelDelay?.();
    lane.batches.shift();
    this.hold(lane.tenant, -batch.bytes, -batch.items.length);
    if (lane.batches.length > 0) this.ready.add(lane);
    else this.lanes.delete(lane.key);
    if (lane.failed) this.unpark(Infinity);
    lane.failed = false;
    batch.write.markStored();
    this.progress.notify();
  }

  private unpark(count: number): void {
    for (const lane of this.parked) {
      if (count-- === 0) break;
      this.parked.delete(lane);
      this.ready.add(lane);
    }
  }

  private async retry(cause: StorageError): Promise<void> {
    this.retrying = true;
    this.options.onTrouble?.(cause);
    do {
      await this.backoff.wait();
      this.unpark(RETRIES_AT_ONCE);
      this.resume();
    } while ([...this.lanes.values()].some(({ failed }) => failed));
    this.backoff.reset();
    this.retrying = false;
    this.options.onTrouble?.();
  }
}
