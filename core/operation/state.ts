import type {
  Decision,
  Deferral,
  DeviceOutcome,
  OperationEntry,
  Started,
} from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { DENIED } from "../admission.ts";
import { quote } from "../errors.ts";
import { isFailure, isReply } from "../outcomes.ts";
import { storedCallId } from "./ids.ts";
import { TargetList } from "./target-list.ts";

/** How a target ended. Rows are only appended; a target's latest one counts. */
export interface Row {
  readonly target: number;
  readonly outcome: Outcome;
  /** Missing if it is stored apart, or its holder has dropped it to save memory. It is then read from `source`. */
  resultJson: string | undefined;
  readonly error: { code: string; message: string } | undefined;
  readonly firedAtMs: number | undefined;
  readonly firedUncertaintyMs: number | undefined;
  readonly source: Source;
}

/** The entry that holds a result: one of the log, or one that is stored apart. */
export interface Source {
  readonly sequence: number;
  readonly apart: boolean;
}

/** Targets that were handed over together, and so share a deadline. */
export interface Wave {
  /** Counted from 1. */
  readonly number: number;
  readonly nonce: string;
  readonly deadlineMs: number;
  readonly targets: readonly number[];
  /** Its targets were given back once, to wait for the firing time. */
  readonly held: boolean;
  unanswered: number;
}

type Ending = Pick<DeviceOutcome, "outcome"> &
  Partial<Pick<Row, "resultJson" | "error" | "firedAtMs" | "firedUncertaintyMs">>;

const ending = (outcome: Outcome, code: string, message: string): Ending => ({ outcome, error: { code, message } });

export const SILENT = ending(Outcome.UNKNOWN, "timeout", "No answer came by the deadline. The call may have run.");
const RESTORED = ending(Outcome.UNKNOWN, "timeout", "It was pending when the backup was made. The call may have run.");
const REWOUND = ending(Outcome.UNKNOWN, "timeout", "Storage lost part of its history. The call may have run.");
const CANCELLED = ending(Outcome.CANCELLED, "cancelled", "The operation was cancelled before this target's turn.");
const HALTED = ending(Outcome.CANCELLED, "cancelled", "The rollout halted on its failures before this target's turn.");
const NOT_BACK = ending(
  Outcome.UNREACHABLE,
  "device_offline",
  "The call's time in the queue ran out. It was not sent.",
);
const MISSED = ending(
  Outcome.UNREACHABLE,
  "device_offline",
  "The device could not be reached at the firing time. It was not sent.",
);
const ABANDONED = ending(Outcome.UNREACHABLE, "connection_error", "Storage failed as it started. It was not sent.");

/** Whether its targets are handed over one wave after another, by a dispatcher that drives it. */
export function isDriven({ queueUntilMs, maxConcurrency, maxFailures, approval }: Started): boolean {
  return [queueUntilMs, maxConcurrency, maxFailures, approval].some((option) => option !== undefined);
}

/**
 * An operation, as it follows from its log. It reads no clock, so every dispatcher that reads the same entries has the
 * same rows in the same order. It also decides which hand-overs count, so two drivers cannot send one target twice.
 */
export class OperationState {
  readonly targets: TargetList;
  readonly rows: Row[] = [];
  readonly counts = new Map<Outcome, number>();
  /** The targets that have not been handed over. */
  readonly waiting = new Set<number>();
  /** Those of them that were offline, and wait only until the queue's time is up. */
  readonly queued = new Set<number>();
  /** Those of them whose devices cannot hold a call, and wait here for the firing time. */
  readonly deferred = new Set<number>();
  /** Whether any dispatcher has reported on a target, which shows that the first calls were sent. */
  heardFrom = false;
  cancelled = false;
  halted = false;
  /** The approval or rejection that counts. */
  decision: Decision | undefined;
  private readonly stops: ReadonlySet<number>;
  private readonly latest: Int32Array;
  private readonly waveOf: (Wave | undefined)[];
  private readonly openWaves = new Set<Wave>();
  private waves = 0;
  private failures = 0;
  private trialPassed = false;
  /** The earliest and the latest moment at which a handler may have started. */
  private earliestMs = Infinity;
  private latestMs = -Infinity;
  private firstFiredMs = Infinity;
  private lastFiredMs = -Infinity;
  private source: Source = { sequence: 0, apart: false };
  private interrupted = false;

  constructor(readonly started: Started) {
    this.targets = new TargetList(started);
    const { size } = this.targets;
    this.latest = new Int32Array(size).fill(-1);
    this.waveOf = new Array<Wave | undefined>(size).fill(undefined);
    this.counts.set(Outcome.PENDING, size);
    for (const { targets, outcome, error } of started.refused) this.endAll(targets, { outcome, error });
    for (const target of started.denied) if (this.latest[target] === -1) this.end(target, DENIED);
    this.stops = new Set(started.approval?.stops);
    if (isDriven(started)) {
      for (const target of this.pendingTargets()) this.waiting.add(target);
      for (const target of started.queued) if (this.waiting.has(target)) this.queued.add(target);
    } else this.handOver(started.nonce, this.pendingTargets(), started.createdAtMs, false);
  }

  get pending(): number {
    return this.counts.get(Outcome.PENDING) ?? 0;
  }

  get awaitsApproval(): boolean {
    return (
      this.started.approval !== undefined && !this.decision && this.waiting.size > 0 && this.unapproved().length > 0
    );
  }

  /** Whether a target must not be handed over, for want of an approval. */
  isUnapproved(target: number): boolean {
    return this.started.approval !== undefined && !this.decision?.approved && !this.stops.has(target);
  }

  unapproved(): number[] {
    return [...this.waiting].filter((target) => this.isUnapproved(target));
  }

  /** How many more targets may be handed over now. */
  get room(): number {
    const { maxConcurrency = Infinity, maxFailures } = this.started;
    const cap = maxFailures !== undefined && !this.trialPassed ? 1 : maxConcurrency;
    return Math.max(0, cap - (this.pending - this.waiting.size));
  }

  /** The oldest wave that has unanswered targets. */
  get oldestWave(): Wave | undefined {
    return this.openWaves.values().next().value;
  }

  /** When an `expired` entry is next needed. */
  get nextExpiryMs(): number {
    const queueEndMs = this.queued.size > 0 ? this.started.queueUntilMs! : Infinity;
    return Math.min(
      this.oldestWave?.deadlineMs ?? Infinity,
      queueEndMs,
      this.awaitsApproval ? this.started.approval!.expiresAtMs : Infinity,
      this.deferred.size > 0 ? this.lastFiringMs : Infinity,
    );
  }

  private get lastFiringMs(): number {
    const { fireAtMs = 0, timeoutMs, lateToleranceMs = timeoutMs, queueUntilMs = 0 } = this.started;
    return Math.max(fireAtMs + lateToleranceMs, queueUntilMs);
  }

  /** From the first handler's start to the last one's. */
  get spreadMs(): number | undefined {
    return this.lastFiredMs >= this.firstFiredMs ? this.lastFiredMs - this.firstFiredMs : undefined;
  }

  /** How far the true spread may be from that. Nothing if some start has no uncertainty. */
  get spreadUncertaintyMs(): number | undefined {
    const uncertaintyMs = this.latestMs - this.earliestMs - (this.spreadMs ?? NaN);
    return Number.isFinite(uncertaintyMs) ? uncertaintyMs : undefined;
  }

  callIds(correlationId: string): string[] {
    return this.started.functions.map((name) => storedCallId(correlationId, name, this.started.tag));
  }

  /** The log may have gone on in a history that is lost, so a target that waits may have run, and is never sent. */
  interrupt(byRestore: boolean): void {
    this.interrupted = true;
    this.endAll(this.waiting, byRestore ? RESTORED : REWOUND);
  }

  pendingTargets(): number[] {
    const pending = [];
    for (let target = 0; target < this.latest.length; target++) if (this.latest[target] === -1) pending.push(target);
    return pending;
  }

  /** Whether a row still counts, or a later one has replaced it. */
  isLatest(rowIndex: number): boolean {
    return this.latest[this.rows[rowIndex]!.target] === rowIndex;
  }

  /** Returns the wave that a hand-over was granted. An entry that comes twice changes nothing the second time. */
  apply({ entry, writtenAtMs }: OperationEntry, sequence: number): Wave | undefined {
    const apartAt = entry.case === "outcomes" ? entry.value.resultsSequence : 0;
    this.source = { sequence: apartAt || sequence, apart: apartAt > 0 };
    switch (entry.case) {
      case "outcomes":
        // With another tag, they are of an expired operation that had the same idempotency key.
        if (entry.value.tag !== "" && entry.value.tag !== this.started.tag) break;
        this.heardFrom = true;
        for (const outcome of entry.value.outcomes) this.report(entry.value.function, outcome, writtenAtMs);
        break;
      case "handover":
        return this.grant(entry.value.nonce, entry.value.targets, writtenAtMs);
      case "deferred":
        this.defer(entry.value);
        break;
      case "refused":
        this.endAll(
          entry.value.targets.filter((target) => this.waiting.has(target)),
          entry.value,
        );
        break;
      case "decision":
        this.decide(entry.value, writtenAtMs);
        break;
      case "expired":
        this.expire(writtenAtMs);
        break;
      case "cancelled":
        // Devices can confirm a cancellation before it is stored.
        this.cancelled ||=
          this.pending > 0 || this.counts.has(Outcome.UNKNOWN) || (this.counts.has(Outcome.CANCELLED) && !this.halted);
        this.endAll(this.waiting, CANCELLED);
        break;
      case "restored":
        this.endAll(this.pendingTargets(), RESTORED);
        break;
      case "abandoned":
        if (entry.value === this.started.nonce) this.abandon();
        break;
    }
    if (this.failures > (this.started.maxFailures ?? Infinity) && this.waiting.size > 0) {
      this.halted = true;
      this.endAll(this.waiting, HALTED);
    }
    return undefined;
  }

  private decide(decision: Decision, atMs: number): void {
    if (!this.awaitsApproval) return;
    if (atMs >= this.started.approval!.expiresAtMs) return this.expire(atMs);
    this.decision = decision;
    const { madeBy, reason } = decision;
    const message = `${this.whoAsked()}, and ${madeBy} rejected it${reason ? `: ${reason}` : "."}`;
    if (!decision.approved) this.endAll(this.unapproved(), ending(Outcome.DENIED, "approval_rejected", message));
  }

  private whoAsked(): string {
    return `The rule ${quote(this.started.approval!.rule)} asked for approval of this call`;
  }

  private abandon(): void {
    if (isDriven(this.started)) return this.endAll(this.waiting, ABANDONED);
    this.endAll(this.pendingTargets(), ABANDONED);
  }

  private grant(nonce: string, asked: readonly number[], atMs: number): Wave | undefined {
    const { room } = this;
    const queueOpen = atMs < (this.started.queueUntilMs ?? 0);
    const granted = [];
    const held = this.deferred.has(asked[0]!);
    for (const target of asked) {
      if (granted.length === room) break;
      if ((this.queued.has(target) && !queueOpen) || this.isUnapproved(target) || !this.waiting.delete(target))
        continue;
      this.queued.delete(target);
      this.deferred.delete(target);
      granted.push(target);
    }
    return this.handOver(nonce, granted, atMs, held);
  }

  private handOver(nonce: string, targets: number[], atMs: number, held: boolean): Wave | undefined {
    if (targets.length === 0) return undefined;
    const deadlineMs = Math.max(atMs, this.started.fireAtMs ?? 0) + this.started.timeoutMs;
    const wave = { number: ++this.waves, nonce, deadlineMs, targets, held, unanswered: targets.length };
    for (const target of targets) this.waveOf[target] = wave;
    this.openWaves.add(wave);
    return wave;
  }

  private report(functionName: string, reported: DeviceOutcome, atMs: number): void {
    const target = this.targets.find(reported.deviceId, functionName);
    const wave = target === undefined ? undefined : this.waveOf[target];
    if (target === undefined || !wave) return;
    const earlier = this.rows[this.latest[target]!];
    if (earlier && earlier.outcome !== Outcome.UNKNOWN) return;
    if (reported.outcome === Outcome.UNREACHABLE) {
      if (reported.handover !== wave.number) return;
      const mayWait =
        !earlier && !this.cancelled && !this.halted && !this.interrupted && atMs < (this.started.queueUntilMs ?? 0);
      if (mayWait) return this.takeBack(target, wave, this.queued);
    }
    this.end(target, reported);
  }

  private defer({ function: name, deviceIds, handover }: Deferral): void {
    this.heardFrom = true;
    for (const deviceId of deviceIds) {
      const target = this.targets.find(deviceId, name) ?? -1;
      const wave = this.waveOf[target];
      if (wave?.number !== handover || this.latest[target] !== -1 || this.interrupted) continue;
      this.takeBack(target, wave, this.deferred);
      if (this.cancelled) this.end(target, CANCELLED);
    }
  }

  private takeBack(target: number, wave: Wave, into: Set<number>): void {
    this.leave(wave);
    this.waveOf[target] = undefined;
    this.waiting.add(target);
    into.add(target);
  }

  private expire(atMs: number): void {
    for (const wave of this.openWaves) {
      if (wave.deadlineMs > atMs) continue;
      const silent = wave.targets.filter((target) => this.waveOf[target] === wave && this.latest[target] === -1);
      this.endAll(silent, SILENT);
    }
    if (atMs >= (this.started.approval?.expiresAtMs ?? Infinity))
      this.endAll(
        this.unapproved(),
        ending(Outcome.DENIED, "approval_expired", `${this.whoAsked()}, and nobody gave it in time.`),
      );
    if (atMs >= (this.started.queueUntilMs ?? Infinity)) this.endAll(this.queued, NOT_BACK);
    if (atMs >= this.lastFiringMs) this.endAll(this.deferred, MISSED);
  }

  private endAll(targets: Iterable<number>, how: Ending): void {
    for (const target of targets) this.end(target, how);
  }

  private end(target: number, { outcome, resultJson = "", error, firedAtMs, firedUncertaintyMs }: Ending): void {
    const earlier = this.rows[this.latest[target]!]?.outcome ?? Outcome.PENDING;
    const wave = this.waveOf[target];
    if (!wave) {
      this.waiting.delete(target);
      this.queued.delete(target);
      this.deferred.delete(target);
    } else {
      if (earlier === Outcome.PENDING) this.leave(wave);
      this.failures += Number(isFailure(outcome)) - Number(isFailure(earlier));
      this.trialPassed ||= isReply(outcome) || outcome === Outcome.UNKNOWN;
    }
    const { source } = this;
    const result = source.apart && outcome === Outcome.SUCCEEDED ? undefined : resultJson;
    this.latest[target] =
      this.rows.push({ target, outcome, resultJson: result, error, firedAtMs, firedUncertaintyMs, source }) - 1;
    this.count(earlier, -1);
    this.count(outcome, 1);
    if (firedAtMs === undefined) return;
    this.firstFiredMs = Math.min(this.firstFiredMs, firedAtMs);
    this.lastFiredMs = Math.max(this.lastFiredMs, firedAtMs);
    this.earliestMs = Math.min(this.earliestMs, firedAtMs - (firedUncertaintyMs ?? Infinity));
    this.latestMs = Math.max(this.latestMs, firedAtMs + (firedUncertaintyMs ?? Infinity));
  }

  private leave(wave: Wave): void {
    if (--wave.unanswered === 0) this.openWaves.delete(wave);
  }

  private count(outcome: Outcome, change: number): void {
    const count = (this.counts.get(outcome) ?? 0) + change;
    if (count === 0) this.counts.delete(outcome);
    else this.counts.set(outcome, count);
  }
}
