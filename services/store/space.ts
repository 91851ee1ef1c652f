import type { Clock } from "../../core/clock.ts";
import { formatSize } from "../../core/size.ts";
import { tenantOfSubject } from "../bus/subjects.ts";
import type { Disk } from "./disk.ts";
import { type Installation, withTrimmed } from "./installation.ts";
import { StorageError } from "./jetstream.ts";
import { cureFor, layoutOf, subjectsOf } from "./layout.ts";
import type { Stream } from "./stream.ts";

/**
 * A tenant may take this much of the room that the other tenants leave in a budget. Large entries stop first, so that a
 * flood of results leaves room to start an operation.
 */
const MOST_TAKEN = { large: 0.75, small: 0.9 };
const LARGE_BYTES = 16 * 1024;
/** What JetStream adds to an entry, besides its subject. */
const ENTRY_BYTES = 30;
/** A stream that drops its oldest entries is brought down to this much of its budget. */
const TRIMMED_TO = 0.65;
const TRIM_STEP = 0.15;
const MOST_TRIM_STEPS = 40;
/** A refusal rests on a measurement that is at most this old. */
const FRESH_MS = 250;
/** Counting a stream by tenant reads the size of every entry, so it is given one part in this many of the time. */
const COUNT_DUTY = 20;

/** Keeps one stream within its budget, and each tenant within its part of that. */
export class Space {
  /** What this process has written since the stream was last measured. */
  private writtenBytes = 0;
  private measuredAtMs = -Infinity;
  private making: Promise<void> | undefined;
  /** As last counted, with this process's own writes since. Counted only once the stream is nearly full. */
  private byTenant: Map<string, number> | undefined;
  private counting: Promise<void> | undefined;
  private countAgainAtMs = -Infinity;

  constructor(
    private readonly stream: Stream,
    private readonly installation: Installation,
    private readonly disk: Disk,
    private readonly clock: Clock,
  ) {}

  get budgetBytes(): number {
    return this.installation.facts.budgets[this.stream.kind] ?? Infinity;
  }

  get usedBytes(): number {
    return (this.stream.info?.state.bytes ?? 0) + this.writtenBytes;
  }

  /** Counts a write in. Gives nothing if there plainly is room, and else a promise that rejects if there is none. */
  admit(subject: string, size: number): Promise<void> | undefined {
    const [tenant, bytes] = [tenantOfSubject(subject), size + subject.length + ENTRY_BYTES];
    const mostTaken =
      bytes > LARGE_BYTES || layoutOf(this.stream.kind).dropsOldest ? MOST_TAKEN.large : MOST_TAKEN.small;
    const take = (): undefined => {
      this.writtenBytes += bytes;
      this.byTenant?.set(tenant, (this.byTenant.get(tenant) ?? 0) + bytes);
    };
    if (this.disk.spareBytes < 0) return Promise.reject(this.diskError());
    if (this.usedBytes + bytes <= mostTaken * this.budgetBytes) return take();
    return this.makeRoom().then(() => {
      const held = Math.min(this.usedBytes, this.byTenant ? (this.byTenant.get(tenant) ?? 0) : Infinity);
      const left = this.budgetBytes - (this.usedBytes - held);
      if (
        layoutOf(this.stream.kind).dropsOldest
          ? this.usedBytes + bytes > this.budgetBytes
          : held + bytes > mostTaken * left
      )
        throw this.budgetError(bytes);
      take();
    });
  }

  async measure(): Promise<void> {
    const { writtenBytes } = this;
    await this.stream.describe();
    this.writtenBytes = Math.max(0, this.writtenBytes - writtenBytes);
    this.measuredAtMs = this.clock.monotonic();
  }

  /** Removes a tenant's entries up to a sequence, and resolves to the bytes that this freed. */
  async trim(tenant: string, through: number): Promise<number> {
    const { stream, installation } = this;
    await this.measure();
    const before = stream.info?.state.bytes ?? 0;
    // The note comes first, so that no reader can find the entries gone without it.
    await installation.change((facts) => withTrimmed(facts, stream.kind, tenant, through));
    await stream.purge(subjectsOf(stream.kind, tenant), through);
    await this.measure();
    const freed = Math.max(0, before - (stream.info?.state.bytes ?? 0));
    this.byTenant?.set(tenant, Math.max(0, (this.byTenant.get(tenant) ?? 0) - freed));
    return freed;
  }

  /** Drops the oldest entries of whichever tenant has most, until the stream holds no more than this. */
  async shrinkTo(bytes: number): Promise<void> {
    const { stream } = this;
    await this.countByTenant();
    for (let step = 0; step < MOST_TRIM_STEPS && (stream.info?.state.bytes ?? 0) > bytes; step++) {
      const [tenant] = [...this.byTenant!].reduce((most, each) => (each[1] > most[1] ? each : most), ["", 0]);
      if (tenant === "") return;
      const filter = subjectsOf(stream.kind, tenant);
      const [first, last] = await Promise.all([stream.next(filter, 0), stream.last(filter)]);
      if (first && last)
        await this.trim(tenant, first.sequence + Math.floor((last.sequence - first.sequence) * TRIM_STEP));
      else this.byTenant!.delete(tenant);
    }
  }

  /** What was counted no longer holds. */
  forgetCount(): void {
    this.countAgainAtMs = -Infinity;
    this.byTenant = undefined;
  }

  private makeRoom(): Promise<void> {
    const work = async (): Promise<void> => {
      if (this.writtenBytes > 0 || this.clock.monotonic() - this.measuredAtMs > FRESH_MS) await this.measure();
      if (this.usedBytes <= TRIMMED_TO * this.budgetBytes) return;
      await (layoutOf(this.stream.kind).dropsOldest
        ? this.shrinkTo(TRIMMED_TO * this.budgetBytes)
        : this.countByTenant());
    };
    return (this.making ??= work().finally(() => (this.making = undefined)));
  }

  /** Waits only for the first count. Later ones are made in the background. */
  private async countByTenant(): Promise<void> {
    const { stream, clock } = this;
    const count = async (): Promise<void> => {
      const [counted, startMs] = [new Map<string, number>(), clock.monotonic()];
      const end = stream.highest;
      for await (const page of stream.scan(subjectsOf(stream.kind), 0, true)) {
        for (const { subject, size } of page) {
          const tenant = tenantOfSubject(subject);
          counted.set(tenant, (counted.get(tenant) ?? 0) + size + subject.length + ENTRY_BYTES);
        }
        if (page.at(-1)!.sequence >= end + page.length) break;
      }
      this.byTenant = counted;
      this.countAgainAtMs = clock.monotonic() + FRESH_MS + COUNT_DUTY * (clock.monotonic() - startMs);
    };
    if (clock.monotonic() >= this.countAgainAtMs) this.counting ??= count().finally(() => (this.counting = undefined));
    if (this.byTenant) this.counting?.catch(() => {});
    else await this.counting;
  }

  private budgetError(bytes: number): StorageError {
    const { kind } = this.stream;
    const use = `${formatSize(this.usedBytes)} of the ${formatSize(this.budgetBytes)} for ${kind} are used, this needs ${formatSize(bytes)}, and the last part is held in reserve`;
    return new StorageError(`it is full (${use})`, "full", cureFor(kind));
  }

  private diskError(): StorageError {
    const { spareBytes, reserveBytes } = this.disk;
    const free = `${formatSize(reserveBytes + spareBytes)} are free, and ${formatSize(reserveBytes)} must be`;
    const advice = 'Free some of it, or see "fleetcall storage" and delete old data with "fleetcall storage trim".';
    return new StorageError(`the disk is full (${free})`, "full", advice);
  }
}
