import { create } from "@bufbuild/protobuf";
import { Changes } from "../../../core/changes.ts";
import type { Clock } from "../../../core/clock.ts";
import { FleetError } from "../../../core/errors.ts";
import { OperationState, type Row, type Wave } from "../../../core/operation/state.ts";
import {
  type OperationEntry,
  OperationEntrySchema,
  type Started,
} from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Follower } from "../../bus/follower.ts";
import type { OperationLog, OperationName } from "./operation-log.ts";

/** Past this, an operation's results stay in storage and are read again for each page. */
const RESULT_CHARS_IN_MEMORY = 16 * 2 ** 20;
const ROW_BYTES = 200;
const MOST_EARLY_ENTRIES = 10_000;
/** How long the entry that ends silent targets may take before readers go on without it. */
const EXPIRY_WAIT_MS = 1500;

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
  startIsStored = false;
  /** A strict view whose deadline has passed, but which cannot store that. */
  stuck = false;
  private unreadable: Error | undefined;
  /** Entries that were stored before the start was. */
  private early: [OperationEntry, number][] = [];
  private position = 0;
  private resultChars = 0;
  private follower: Follower | undefined;
  private stopOverhearing: (() => void) | undefined;
  private expiry: { atMs: number; cancel: () => void } | undefined;
  private lastRead: { sequence: number; results: Map<string, string> } | undefined;

  constructor(
    readonly name: OperationName,
    private readonly mode: "strict" | "lenient",
    private readonly operations: OperationLog,
    private readonly clock: Clock,
    started?: Started,
  ) {
    if (started) this.state = new OperationState(started);
  }

  /** Roughly how much memory it holds. */
  get bytes(): number {
    const { started, targets } = this.state ?? {};
    const arguments_ = started ? started.paramsJson.length + started.bindingsJson.length + started.selector.length : 0;
    return 2048 + arguments_ + this.resultChars + ROW_BYTES * (targets?.size ?? 0);
  }

  /** Follows the log, from where it was paused. */
  resume(): void {
    this.follower ??= this.operations.follow(
      this.name,
      this.position,
      (entry, sequence) => this.apply(entry, (this.position = sequence)),
      (error) => {
        this.unreadable = error;
        this.pause();
        this.changes.notify();
      },
    );
    if (this.mode === "lenient")
      this.stopOverhearing ??= this.operations.overhear(this.name, (entry) => this.apply(entry, 0));
    this.armExpiry();
  }

  pause(): void {
    this.follower?.stop();
    this.stopOverhearing?.();
    this.expiry?.cancel();
    this.follower = this.stopOverhearing = this.expiry = this.lastRead = undefined;
  }

  /** Resolves once it has all that was stored before this call. */
  async catchUp(): Promise<void> {
    await this.follower?.catchUp();
    this.checkReadable();
  }

  checkReadable(): void {
    if (this.unreadable) throw this.unreadable;
  }

  /** Whether a deadline has passed that the rows do not show yet. */
  get overdue(): boolean {
    return this.state !== undefined && this.state.nextExpiryMs <= this.clock.now();
  }

  /** Reads a result that was not kept in memory. */
  async fetchResult({ sequence, target }: Row): Promise<string> {
    if (this.lastRead?.sequence !== sequence) {
      const { entry } = (await this.operations.entryAt(this.name, sequence)) ?? {};
      if (entry?.case !== "outcomes") throw new FleetError("not_found", "This operation's results have expired.");
      // Of two answers from one device, the first counts.
      const results = entry.value.outcomes.toReversed().map((each) => [each.deviceId, each.resultJson] as const);
      this.lastRead = { sequence, results: new Map(results) };
    }
    return this.lastRead.results.get(this.state!.targets.deviceOf(target))!;
  }

  /** A sequence of 0 marks an entry that is not stored. */
  private apply(entry: OperationEntry, sequence: number): void {
    this.startIsStored ||= sequence > 0 && entry.entry.case === "started";
    if (this.state) this.applyTo(this.state, entry, sequence);
    else if (entry.entry.case === "started") {
      const state = (this.state = new OperationState(entry.entry.value));
      for (const [early, earlySequence] of this.early.splice(0)) this.applyTo(state, early, earlySequence);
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
      const chars = row.resultJson!.length;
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
      .then(() =>
        this.expiry === expiry ? this.operations.append(this.name, { case: "expired", value: {} }) : undefined,
      )
      .catch(goOn);
  }
}
