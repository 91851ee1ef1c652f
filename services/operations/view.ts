import { create } from "@bufbuild/protobuf";
import { Changes } from "../../core/changes.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { isDriven, OperationState, type Row, type Wave } from "../../core/operation/state.ts";
import {
  type OperationEntry,
  OperationEntrySchema,
  type Started,
} from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Platform } from "../service.ts";
import { readAgainError } from "../store/cursor-log.ts";
import type { Follower } from "../store/follower.ts";
import { trimmedThrough } from "../store/installation.ts";
import { type Entry, sequenceOf } from "../store/jetstream.ts";
import { type OperationLog, type OperationName, readEntry } from "./operation-log.ts";

/** Past this, an operation's results stay in storage and are read again for each page. */
const RESULT_CHARS_IN_MEMORY = 16 * 2 ** 20;
const ROW_BYTES = 200;
const MOST_EARLY_ENTRIES = 10_000;
/** How long the entry that ends silent targets may take before readers go on without it. */
const EXPIRY_WAIT_MS = 1500;
/** For the difference between this clock and the one by which NATS lets a start expire. */
const RETENTION_SLACK_MS = 3_600_000;

/**
 * One operation, read from its log and kept current. A strict view applies only what is stored, so it can be shared
 * and can drive a rollout. A lenient one goes on when storage fails, with what it overhears and its own clock.
 */
export class OperationView {
  readonly changes = new Changes();
  /** Each hand-over that the log granted, once. */
  readonly grants = new Changes<Wave>();
  state: OperationState | undefined;
  /** The rows up to here are the same in every view. Set once something that is not stored has been applied. */
  storedRows: number | undefined;
  /** The sequence of the last entry that was read. */
  position = 0;
  /** For an operation of an earlier epoch: the rows up to here are the same as they were then. */
  keptRows: number | undefined;
  startIsStored = false;
  epoch: string;
  /** A strict view whose deadline has passed, but which cannot store that. */
  stuck = false;
  unreadable: Error | undefined;
  /** Entries that were stored before the start was. */
  private early: [OperationEntry, number][] = [];
  private startSequence = 0;
  private readonly clock: Clock;
  private resultChars = 0;
  private follower: Follower | undefined;
  private cleanups: (() => void)[] = [];
  private expiry: { atMs: number; cancel: () => void } | undefined;
  private lastRead: { sequence: number; results: Map<string, string> } | undefined;

  constructor(
    readonly name: OperationName,
    private readonly mode: "strict" | "lenient",
    private readonly operations: OperationLog,
    private readonly platform: Pick<Platform, "steady" | "store">,
    started?: Started,
  ) {
    this.clock = platform.steady;
    this.epoch = platform.store.installation.epoch;
    if (started) this.state = new OperationState(started);
  }

  /** Roughly how much memory it holds. */
  get bytes(): number {
    const { started, targets } = this.state ?? {};
    const arguments_ = started ? started.paramsJson.length + started.bindingsJson.length + started.selector.length : 0;
    return 2048 + arguments_ + this.resultChars + ROW_BYTES * (targets?.size ?? 0);
  }

  /** Whether the store may no longer have what this view has read, so that it must not be used for a new reader. */
  get mayBeGone(): boolean {
    const { installation, retention } = this.platform.store;
    if (this.epoch !== installation.epoch) return true;
    if (!this.state) return false;
    const { keepOperations } = retention;
    const ageMs = this.clock.now() - this.state.started.createdAtMs;
    if (ageMs > keepOperations - Math.min(RETENTION_SLACK_MS, keepOperations / 2)) return true;
    return this.startSequence <= trimmedThrough(installation.facts, "operations", this.name.tenant);
  }

  /** Follows the log, from where it was paused. */
  resume(): void {
    if (this.follower) return;
    this.follower = this.operations.follow(this.name, this.position, (entry) => this.read(entry));
    this.cleanups = [this.platform.store.installation.newEpochs.listen(() => this.onNewEpoch())];
    if (this.mode === "lenient")
      this.cleanups.push(this.operations.overhear(this.name, (entry) => this.apply(entry, 0)));
    this.armExpiry();
  }

  pause(): void {
    this.follower?.stop();
    for (const cleanup of this.cleanups.splice(0)) cleanup();
    this.expiry?.cancel();
    this.follower = this.expiry = this.lastRead = undefined;
  }

  /** Resolves once it has all that was stored before this call. */
  async catchUp(): Promise<void> {
    await this.follower?.catchUp();
    this.checkReadable();
    this.interruptIfPast(Infinity);
  }

  checkReadable(): void {
    if (this.unreadable) throw this.unreadable;
  }

  /** Whether a deadline has passed that the rows do not show yet. */
  get overdue(): boolean {
    return this.state !== undefined && this.state.nextExpiryMs <= this.clock.now();
  }

  /** Reads a result that was not kept in memory. */
  async fetchResult({ source: { sequence, apart }, target }: Row): Promise<string> {
    const results =
      this.lastRead?.sequence === sequence
        ? this.lastRead.results
        : await this.operations.resultsAt(this.name, sequence, apart);
    if (!results) throw new FleetError("not_found", "This operation's results have expired.");
    this.lastRead = { sequence, results };
    return results.get(this.state!.targets.deviceOf(target))!;
  }

  private read({ bytes, sequence }: Entry): void {
    let entry;
    try {
      entry = readEntry(bytes);
    } catch (error) {
      return this.fail(error as Error);
    }
    this.interruptIfPast(sequence);
    this.apply(entry, (this.position = sequence));
  }

  private fail(error: Error): void {
    this.unreadable = error;
    this.pause();
    this.changes.notify();
  }

  /**
   * A lenient view has a caller who needs no storage, so it keeps its rows and reads the log anew. That does not hold for
   * a rollout or a queue: only the log can end its waiting targets, and the log may be gone.
   */
  private onNewEpoch(): void {
    if (this.mode === "strict" || isDriven(this.state!.started)) return this.fail(readAgainError());
    this.storedRows = this.position = 0;
    this.follower?.stop();
    this.follower = this.operations.follow(this.name, 0, (entry) => this.read(entry));
  }

  /** Every view does this at the same place in the log: just after the last entry that is left of the start's epoch. */
  private interruptIfPast(sequence: number): void {
    const { state } = this;
    if (!state || this.keptRows !== undefined || this.epoch !== this.platform.store.installation.epoch) return;
    const broken = this.platform.store.installation.breakAfter(state.started.epoch, "operations");
    if (!broken || sequence <= broken.kept) return;
    this.keptRows = state.rows.length;
    state.interrupt(broken.epoch.cause === "restored");
    this.armExpiry();
    this.changes.notify();
  }

  /** A sequence of 0 marks an entry that is not stored. */
  private apply(entry: OperationEntry, sequence: number): void {
    this.startIsStored ||= sequence > 0 && entry.entry.case === "started";
    if (this.state) this.applyTo(this.state, entry, sequence);
    else if (entry.entry.case === "started") {
      const state = (this.state = new OperationState(entry.entry.value));
      this.startSequence = sequence;
      // A start with a key is stored before anything is sent, so what lies before it is left of an expired operation.
      const early = this.early
        .splice(0)
        .filter(([{ entry: each }]) => state.started.fingerprint === "" || each.case === "abandoned");
      for (const [each, earlySequence] of early) this.applyTo(state, each, earlySequence);
    } else if (this.early.length < MOST_EARLY_ENTRIES) this.early.push([entry, sequence]);
    this.armExpiry();
    this.changes.notify();
  }

  private applyTo(state: OperationState, entry: OperationEntry, sequence: number): void {
    const firstNew = state.rows.length;
    if (sequence === 0 && entry.entry.case !== "started") this.storedRows ??= firstNew;
    const granted = state.apply(entry, sequence);
    for (let at = firstNew; at < state.rows.length; at++) {
      const row = state.rows[at]!;
      const chars = row.resultJson?.length ?? 0;
      if (sequence > 0 && chars > 0 && this.resultChars + chars > RESULT_CHARS_IN_MEMORY) row.resultJson = undefined;
      else this.resultChars += chars;
    }
    if (granted) this.grants.notify(granted);
  }

  private armExpiry(): void {
    const atMs = this.state?.nextExpiryMs ?? Infinity;
    if (!this.follower || atMs === this.expiry?.atMs) return;
    this.expiry?.cancel();
    this.expiry = undefined;
    this.stuck = false;
    if (atMs !== Infinity)
      this.expiry = { atMs, cancel: this.clock.after(atMs - this.clock.now(), () => this.expire()) };
  }

  /** An operation has no owner: whoever is reading it when a deadline passes writes that down. */
  private expire(): void {
    const expiry = this.expiry!;
    const earlyMs = expiry.atMs - this.clock.now();
    if (earlyMs > 0) {
      expiry.cancel = this.clock.after(earlyMs, () => this.expire());
      return;
    }
    const goOn = (): void => {
      if (this.expiry !== expiry) return;
      const entry = { case: "expired", value: {} } as const;
      if (this.mode === "lenient")
        this.apply(create(OperationEntrySchema, { writtenAtMs: this.clock.now(), entry }), 0);
      else this.stuck = true;
      this.changes.notify();
    };
    expiry.cancel = this.clock.after(EXPIRY_WAIT_MS, () => {
      goOn();
      if (this.expiry === expiry) this.expire();
    });
    this.catchUp()
      .then(async () => {
        if (this.expiry === expiry) sequenceOf(await this.operations.append(this.name, { case: "expired", value: {} }));
      })
      .catch(goOn);
  }
}
